#include "cluster/admin/folder/standby_files.hpp"

#include <algorithm>

#include "cluster/admin/folder/addresses.hpp"
#include "cluster/admin/folder/daemon_folders.hpp"
#include "cluster/admin/folder/free_ports.hpp"
#include "cluster/admin/folder/init.hpp"
#include "cluster/admin/folder/keys.hpp"
#include "common/base/text_file.hpp"
#include "common/wire/key_file.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
using client::ListedStandby;
namespace {

// With the first node, these are as many addresses as a client takes.
constexpr std::size_t kMaxStandbys = 15;

Status save_standbys(const ClusterPaths& paths, const std::vector<ListedStandby>& standbys) {
  if (standbys.empty()) {
    try_remove(paths.standbys_file());
    return {};
  }
  std::string text =
      "# `regrow standby` keeps this file. A standby on another host is NAME ADDRESS, and one that\n"
      "# `regrow up` starts from this folder is NAME ADDRESS HTTP-ADDRESS.\n";
  for (const ListedStandby& standby : standbys) text += client::standby_line(standby);
  return save_text(paths.standbys_file(), text);
}

std::string http_text(const Address& port) { return fmt::format("http://{}:{}", port.host, port.port); }

Status check_new_standby(const Cluster& cluster, const std::string& name) {
  REGROW_TRY(check_node_name(name));
  if (cluster.paths.is_clone())
    return fail(Errc::invalid_argument, "{} is a clone, and a clone has no standbys",
                cluster.paths.location());
  if (name == cluster.settings.node.name ||
      std::ranges::count(cluster.standbys, name, &ListedStandby::name) > 0)
    return fail(Errc::already_exists, "the cluster has a node named {} already; choose another name", name);
  if (cluster.standbys.size() >= kMaxStandbys)
    return fail(Errc::invalid_argument, "a folder lists at most {} standbys; drop one first", kMaxStandbys);
  return {};
}

// A key that an interrupted try has left is used again.
Result<PublicKey> make_standby_key(const Cluster& cluster, const ClusterPaths& own) {
  const std::string database = cluster.named_database();
  if (database.empty())
    return fail(Errc::invalid_argument, "the database has no id yet; run `regrow up {}` first",
                own.location());
  REGROW_LET(id, parse_database_id(database));
  const fs::path file = own.standby_key_file();
  std::error_code ignored;
  fs::create_directories(file.parent_path(), ignored);
  REGROW_LET(key, is_present(file) ? load_key_file(file) : create_key_file(file));
  REGROW_TRY(add_to_allow_list(cluster, key.public_key, {own.daemon_name(Role::node), KeyRole::node, {id}}));
  return key.public_key;
}

std::string variables_text(const ClusterPaths& own, const Address& address) {
  return fmt::format(
      "# The standby's own settings. All others are in cluster.toml.\n"
      "REGROW_NODE_NAME={}\nREGROW_NODE_ADDRESS={}\nREGROW_NODE_LISTEN={}\nREGROW_NODE_KEY_FILE={}\n",
      own.standby(), address.text(), listen_address_for(address),
      address.key ? own.standby_key_file().lexically_relative(own.folder()).string() : "");
}

}  // namespace

fs::path standby_variables_file(const ClusterPaths& paths, const std::string& name) {
  return paths.of_standby(name).standby_folder() / "regrow-standby.env";
}

Result<ListedStandby> write_standby(const Cluster& cluster, const std::string& name,
                                    const std::string& host) {
  REGROW_TRY(check_new_standby(cluster, name));
  const ClusterPaths own = cluster.paths.of_standby(name);
  const Address first = parse_address(cluster.settings.node.address).value_or(Address());
  const bool has_keys = !cluster.settings.node.key_file.empty();
  REGROW_LET(free, pick_free_addresses(2));
  REGROW_LET(address, !host.empty()       ? address_on(host, Role::node)
                      : first.is_socket() ? choose_socket(own, Role::node)
                                          : Result<Address>(free[0]));
  if (!has_keys && !address.is_loopback()) {
    return fail(Errc::invalid_argument,
                "a standby on another host needs keys; `regrow init` makes a cluster with them");
  }
  const auto has_endpoint = [&](const std::string& other) {
    return short_address(other) == address.endpoint();
  };
  if (has_endpoint(cluster.settings.node.address) ||
      std::ranges::any_of(cluster.standbys, has_endpoint, &ListedStandby::address))
    return fail(Errc::invalid_argument, "another node has the address {}; give another port",
                address.endpoint());

  const PrivateFiles private_files;
  if (has_keys) {
    REGROW_LET(key, make_standby_key(cluster, own));
    if (!address.is_socket()) address.key = key;
  }
  std::error_code error;
  fs::create_directories(own.standby_folder(), error);
  if (error) return posix::failure("create", own.standby_folder(), error.value());
  if (host.empty()) {
    for (const char* folder : {"data", "spare", "log"})
      fs::create_directory(own.standby_folder() / folder, error);
  } else {
    REGROW_TRY(save_text(standby_variables_file(own, name), variables_text(own, address)));
  }

  std::vector<ListedStandby> standbys = cluster.standbys;
  standbys.push_back({name, address.text(), host.empty() ? http_text(free[1]) : ""});
  REGROW_TRY(save_standbys(cluster.paths, standbys));
  return standbys.back();
}

bool holds_live_log(const ClusterPaths& paths, const std::string& name) {
  std::error_code error;
  fs::recursive_directory_iterator entry(paths.of_standby(name).standby_folder(),
                                         fs::directory_options::follow_directory_symlink, error);
  for (; !error && entry != fs::recursive_directory_iterator(); entry.increment(error)) {
    if (is_part_of_log(entry->path())) return true;
    const std::string file = entry->path().filename();
    if (file.starts_with("replaced-") && !file.ends_with("-keep")) entry.disable_recursion_pending();
  }
  return error && error != std::errc::no_such_file_or_directory;
}

Status remove_standby(const Cluster& cluster, const std::string& name) {
  const ClusterPaths own = cluster.paths.of_standby(name);
  // The list goes last, so that a removal that is cut short can be repeated.
  if (is_present(own.standby_key_file())) {
    const Status revoked = remove_from_allow_list(cluster, own.daemon_name(Role::node));
    if (!revoked && revoked.error().code != Errc::not_found) return revoked;
    try_remove(own.standby_key_file());
  }
  std::error_code error;
  if (!holds_live_log(own, name)) fs::remove_all(own.standby_folder(), error);
  if (error) return posix::failure("remove", own.standby_folder(), error.value());
  try_remove(own.standby_folder().parent_path());
  try_remove(own.log_file(Role::node));

  std::vector<ListedStandby> standbys = cluster.standbys;
  std::erase_if(standbys, [&](const ListedStandby& standby) { return standby.name == name; });
  return save_standbys(cluster.paths, standbys);
}

Status readdress_standbys(const ClusterPaths& paths, bool is_copy) {
  REGROW_LET(standbys, paths.read_standbys());
  bool has_changed = is_copy && std::erase_if(standbys, std::not_fn(&ListedStandby::is_local)) > 0;
  for (ListedStandby& standby : standbys) {
    const ClusterPaths own = paths.of_standby(standby.name);
    if (!standby.is_local() || own.find_daemon(Role::node)) continue;
    REGROW_LET(old, parse_address(standby.address));
    const bool has_lost_address =
        old.is_socket() ? !is_socket_of(own, Role::node, standby.address) : is_copy || is_taken(old);
    const bool has_lost_http = is_copy || is_taken(parse_http_address(standby.http_address));
    if (!has_lost_address && !has_lost_http) continue;
    REGROW_LET(free, pick_free_addresses(2));
    if (has_lost_http) standby.http_address = http_text(free[1]);
    if (has_lost_address) {
      REGROW_LET(address, old.is_socket() ? choose_socket(own, Role::node)
                                          : Result<Address>(Address{free[0].host, free[0].port, old.key}));
      standby.address = address.text();
    }
    has_changed = true;
  }
  return has_changed ? save_standbys(paths, standbys) : Status();
}

}  // namespace regrow::cli
