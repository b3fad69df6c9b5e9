#include "cluster/admin/folder/addresses.hpp"

#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>

#include "cluster/admin/folder/free_ports.hpp"
#include "cluster/terminal/console.hpp"
#include "common/format/checksum.hpp"
#include "common/wire/local_socket.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

std::array<fs::path, 2> socket_folders(const ClusterPaths& paths) {
  const fs::path own = paths.socket_folder();
  return {own, fmt::format("{}{:016x}", kShortSocketFolder, checksum(own.native(), 0))};
}

fs::path socket_path(const std::string& address) { return parse_address(address).value_or(Address()).path; }

// Whether `regrow` chose the daemon's address for another folder: the one from which this cluster was moved,
// or from which its settings were copied. Any other address is the user's, wherever it lies.
bool is_left_behind(const Settings& settings, Role role, const Provenance& provenance) {
  const std::string& address = address_of(settings, role);
  if (provenance.kind == Provenance::moved)
    return is_socket_of(ClusterPaths(provenance.original_config), role, address);
  return provenance.kind == Provenance::settings_copied &&
         socket_path(address) == socket_path(settings.node.address).parent_path() / short_name(role);
}

// A path that is not ASCII may not survive the editor that saves the settings.
bool suits_socket(const std::string& path) {
  return std::ranges::all_of(path, [](unsigned char c) { return c < 0x80; }) &&
         parse_address("ipc://" + path) && can_be_socket(path);
}

Result<Address> new_address_for(const ClusterPaths& paths, Role role, const Address& old, bool stays_on_tcp,
                                const Address& free_port) {
  if (!old.key && !stays_on_tcp) return choose_socket(paths, role);
  return Address{free_port.host, free_port.port, old.key};
}

}  // namespace

std::optional<std::string> assigned_value(const std::vector<std::string>& assignments,
                                          std::string_view setting) {
  const std::string start = fmt::format("{}=", setting);
  const auto last = std::find_if(assignments.rbegin(), assignments.rend(),
                                 [&](const std::string& text) { return text.starts_with(start); });
  if (last == assignments.rend()) return std::nullopt;
  return last->substr(start.size());
}

Result<Address> choose_socket(const ClusterPaths& paths, Role role) {
  for (const fs::path& folder : socket_folders(paths)) {
    // The longest name is tried for every daemon, so that all three sockets land in one folder.
    const std::string name = paths.daemon_name(role);
    if (suits_socket(folder / ((paths.standby().empty() ? "archiver" : name) + ".new")))
      return Address{.path = folder / name};
    ::rmdir(folder.c_str());
  }
  return fail(Errc::io, "cannot make a Unix socket in {} or in {}; set {} to tcp://127.0.0.1:PORT",
              paths.socket_folder().string(), socket_folders(paths).back().string(), address_setting(role));
}

Address unused_socket(const ClusterPaths& paths, Role role) {
  const std::array<fs::path, 2> folders = socket_folders(paths);
  return parse_address("ipc://" + (folders.front() / short_name(role)).string())
      .value_or(Address{.path = folders.back() / short_name(role)});
}

void remove_socket(const ClusterPaths& paths, Role role) {
  for (const fs::path& folder : socket_folders(paths)) {
    const Address socket{.path = folder / paths.daemon_name(role)};
    std::error_code ignored;
    // A daemon that this command cannot see, as in a container, may still listen.
    if (fs::is_socket(socket.path, ignored) && refuses_connections(socket)) try_remove(socket.path);
    ::rmdir(folder.c_str());
  }
}

bool is_socket_of(const ClusterPaths& paths, Role role, const std::string& address) {
  const fs::path socket = socket_path(address);
  return socket.filename() == paths.daemon_name(role) &&
         std::ranges::count(socket_folders(paths), socket.parent_path()) > 0;
}

std::optional<fs::path> settings_beside_socket(const std::string& address) {
  const fs::path socket = socket_path(address);
  fs::path folder = socket.parent_path();
  if (socket.filename() != short_name(Role::node)) return std::nullopt;
  if (folder.filename() == "sockets") return folder.replace_filename("cluster.toml");
  if (folder.extension() == ".sockets") return folder.replace_extension(".toml");
  return std::nullopt;
}

bool is_short_socket_of_another(const ClusterPaths& paths, const std::string& address) {
  const fs::path folder = socket_path(address).parent_path();
  return folder.native().starts_with(kShortSocketFolder) && folder != socket_folders(paths).back();
}

Status check_short_socket_folder(const ClusterPaths& paths, const Settings& settings) {
  const fs::path folder = socket_folders(paths).back();
  const auto lies_there = [&](Role role) {
    return socket_path(address_of(settings, role)).parent_path() == folder;
  };
  struct stat made {};
  struct stat config {};
  if (std::ranges::none_of(kRoles, lies_there) || ::lstat(folder.c_str(), &made) != 0 ||
      made.st_uid == ::geteuid() ||
      (::stat(paths.config().c_str(), &config) == 0 && made.st_uid == config.st_uid))
    return {};
  return fail(
      Errc::denied,
      "{}, where the sockets of {} belong, was made by another user; have root remove it, or give the "
      "daemons other addresses with `regrow up --set`",
      folder.string(), paths.location());
}

std::vector<std::string> assign_http(const Settings& settings, const std::vector<Role>& roles, bool is_new,
                                     const std::vector<Address>& free) {
  const std::vector<std::uint16_t> before =
      parse_ports(settings.security.private_http_ports).value_or(std::vector<std::uint16_t>());
  std::vector<std::uint16_t> ports = before;
  std::vector<std::string> assignments;
  for (const Role role : roles) {
    const Address& address = free.at(assignments.size());
    const Address old = parse_http_address(service_of(settings, role).http_address).value_or(Address());
    if (std::erase(ports, old.port) > 0 || is_new) ports.push_back(address.port);
    assignments.push_back(
        fmt::format("{}.http_address=http://{}:{}", section_of(role), address.host, address.port));
  }
  if (ports != before)
    assignments.push_back(fmt::format("security.private_http_ports={}", fmt::join(ports, ", ")));
  return assignments;
}

Result<std::vector<std::string>> assign_addresses(const ClusterPaths& paths, const Settings& settings,
                                                  const std::vector<std::string>& given,
                                                  const Provenance& provenance) {
  const bool any_running = paths.has_running_daemon();
  const bool is_new = !paths.require_cluster();
  const bool is_copy = provenance.kind == Provenance::copied;
  std::vector<std::pair<Role, bool>> unaddressed;  // True if the address is only taken.
  std::vector<Role> without_http;
  for (const Role role : kRoles) {
    const Settings::Service& service = service_of(settings, role);
    const bool is_own = is_copy || !paths.is_external(role, service.address);
    const bool has_lost_http =
        is_copy ? !service.http_address.empty()
                : is_own && is_taken(parse_http_address(service.http_address)) && !paths.find_daemon(role);
    if ((is_new || has_lost_http) && !assigned_value(given, fmt::format("{}.http_address", section_of(role))))
      without_http.push_back(role);

    if (const std::optional<std::string> chosen = assigned_value(given, address_setting(role))) {
      if (!any_running || *chosen == service.address) continue;
      return fail(Errc::invalid_argument, "{} cannot change while a daemon runs; run `regrow down` first{}",
                  address_setting(role), role == Role::node ? "" : ", or use `regrow set`");
    }
    if (service.address.empty() || is_copy ||
        (is_own && is_left_behind(settings, role, provenance) && !paths.find_daemon(role))) {
      unaddressed.emplace_back(role, false);
    } else if (!any_running && is_own && is_taken(parse_address(service.address))) {
      unaddressed.emplace_back(role, true);
    }
  }
  if (unaddressed.empty() && without_http.empty()) return std::vector<std::string>();

  REGROW_LET(free, pick_free_addresses(without_http.size() + unaddressed.size()));
  std::vector<std::string> assignments = assign_http(settings, without_http, is_new || is_copy, free);
  for (std::size_t i = 0; i < without_http.size() && !is_new && !is_copy; ++i) {
    note("{} is in use, so {} serves HTTP at http://{}:{}",
         service_of(settings, without_http[i]).http_address, program_name(without_http[i]), free[i].host,
         free[i].port);
  }
  for (const auto& [role, was_taken] : unaddressed) {
    const Settings::Service& service = service_of(settings, role);
    const Address old = parse_address(service.address).value_or(Address());
    REGROW_LET(address, new_address_for(paths, role, old, was_taken, free.back()));
    free.pop_back();
    if (was_taken)
      note("{} is in use, so {} moves to {}", old.endpoint(), program_name(role), address.endpoint());
    assignments.push_back(fmt::format("{}={}", address_setting(role), address.text()));
    if (is_copy && !service.listen.empty())
      assignments.push_back(fmt::format("{}.listen=", section_of(role)));
  }
  return assignments;
}

}  // namespace regrow::cli
