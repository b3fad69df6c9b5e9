#include "cluster/admin/folder/init.hpp"

#include <arpa/inet.h>

#include "cluster/admin/folder/addresses.hpp"
#include "cluster/admin/folder/free_ports.hpp"
#include "common/base/text_file.hpp"
#include "common/config/home.hpp"
#include "common/wire/allow_list.hpp"
#include "common/wire/key_file.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

// In the order of Role.
constexpr std::array<std::uint16_t, 3> kPorts{7401, 7402, 7400};
constexpr std::uint16_t kHttpPortOffset = 10;

// Writes the files of one new cluster, and remembers which it has made, so that a failure can be undone.
class Initializer {
 public:
  Initializer(const ClusterPaths& paths, DatabaseId database) : paths_(paths), database_(database) {}

  Status write(const InitOptions& options) {
    REGROW_LET(free, pick_free_addresses(2 * kRoles.size()));
    std::vector<Role> with_http;
    std::vector<Address> http;
    for (const Role role : kRoles) {
      const auto index = static_cast<std::size_t>(role);
      const std::string& host = options.hosts.at(index);
      REGROW_LET(address, host.empty() ? free[index] : address_on(host, role));
      REGROW_TRY(add_daemon(role, address));
      if (assigned_value(options.assignments, fmt::format("{}.http_address", section_of(role)))) continue;
      with_http.push_back(role);
      http.push_back(free[kRoles.size() + index]);
      if (!host.empty()) http.back().port = kPorts.at(index) + kHttpPortOffset;
    }
    std::ranges::copy(assign_http({}, with_http, true, http), std::back_inserter(assignments_));
    REGROW_TRY(add_key("client", {"admin", KeyRole::admin}));
    made_.push_back(paths_.folder() / "keys/allowed");
    REGROW_TRY(save_text(made_.back(), allow_list_));
    assignments_.insert(assignments_.end(), options.assignments.begin(), options.assignments.end());
    assignments_.push_back("node.database=" + format_database_id(database_));
    // Settings for several hosts are meant to be copied, so they get no home record.
    if (options.hosts.front().empty()) {
      made_.push_back(home_file(paths_.config()));
      REGROW_TRY(save_home(paths_.config(), {.folder = paths_.folder()}));
    }
    return save_settings(paths_.config(), assignments_);
  }

  void undo() const {
    for (const fs::path& file : made_) try_remove(file);
  }

 private:
  Status add_daemon(Role role, Address address) {
    const std::string section(section_of(role));
    // backupd reads every database's archive, and trims it. The archiver calls nobody.
    Grant grant{section, KeyRole::node};
    if (role == Role::node) grant.databases = {database_};
    REGROW_LET(key, add_key(section, grant, role != Role::archiver));
    address.key = key;
    assignments_.push_back(fmt::format("{}.address={}", section, address.text()));
    if (const std::string listen = listen_address_for(address); !listen.empty())
      assignments_.push_back(fmt::format("{}.listen={}", section, listen));
    return {};
  }

  Result<PublicKey> add_key(const std::string& section, const Grant& grant, bool is_allowed = true) {
    const std::string file = fmt::format("keys/{}.key", grant.name);
    REGROW_LET(key, create_key_file(paths_.folder() / file));
    made_.push_back(paths_.folder() / file);
    assignments_.push_back(fmt::format("{}.key_file={}", section, file));
    if (is_allowed) allow_list_ += allow_list_line(key.public_key, grant) + '\n';
    return key.public_key;
  }

  const ClusterPaths& paths_;
  DatabaseId database_;
  std::vector<std::string> assignments_{"security.allow_list=keys/allowed"};
  std::string allow_list_ =
      "# The keys that may connect: NAME ROLE DATABASES PUBLIC-KEY. `regrow key` edits this file.\n";
  std::vector<fs::path> made_;
};

}  // namespace

Result<Address> address_on(const std::string& host, Role role) {
  const bool has_port = host.find(':') != std::string::npos && !host.ends_with(']');
  const std::uint16_t usual_port = kPorts.at(static_cast<std::size_t>(role));
  Result<Address> address =
      parse_address(has_port ? "tcp://" + host : fmt::format("tcp://{}:{}", host, usual_port));
  if (address) return address;
  return fail(Errc::invalid_argument, "{} is not HOST or HOST:PORT", quoted_text(host));
}

// A host name need not resolve to one of the host's own interfaces, so the daemon listens on all.
std::string listen_address_for(const Address& address) {
  in_addr ipv4{};
  const bool is_name = !address.is_ipv6() && inet_pton(AF_INET, address.host.c_str(), &ipv4) != 1;
  return is_name ? fmt::format("tcp://0.0.0.0:{}", address.port) : "";
}

Result<DatabaseId> init_cluster(const ClusterPaths& paths, const InitOptions& options) {
  REGROW_LET(given, load_settings("", options.assignments));
  const auto unnamed = std::ranges::count(options.hosts, "");
  if (unnamed != 0 && unnamed != std::ssize(kRoles))
    return fail(Errc::invalid_argument,
                "give all of --node, --archiver and --backup, or none for a cluster on this host");
  const fs::path keys = paths.folder() / "keys";
  std::error_code error;
  if (is_present(paths.config()) || is_present(keys / "allowed")) {
    return fail(Errc::invalid_argument,
                "{} holds a cluster's settings or keys already; choose another folder",
                paths.folder().string());
  }
  const PrivateFiles private_files;
  fs::create_directories(keys, error);
  if (error) return posix::failure("create", keys, error.value());

  const DatabaseId database = parse_database_id(given.node.database).value_or(random_database_id());
  Initializer initializer(paths, database);
  if (const Status written = initializer.write(options); !written) {
    initializer.undo();
    return Failure(written.error());
  }
  return database;
}

}  // namespace regrow::cli
