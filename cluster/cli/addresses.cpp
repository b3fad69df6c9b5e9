#include "cluster/cli/addresses.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>

#include "cluster/cli/console.hpp"
#include "cluster/cli/free_ports.hpp"
#include "common/format/checksum.hpp"
#include "common/local_socket.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

// Not $TMPDIR, which may be as long as the cluster's own path, and may differ from one command to the next.
constexpr std::string_view kShortSocketFolder = "/tmp/regrow-sockets-";

std::array<fs::path, 2> socket_folders(const ClusterPaths& paths) {
  return {paths.socket_folder(),
          fmt::format("{}{:016x}", kShortSocketFolder, checksum(paths.folder().native(), 0))};
}

// A path that is not ASCII may not survive the editor that saves the settings.
bool suits_socket(const std::string& path) {
  return std::all_of(path.begin(), path.end(), [](unsigned char c) { return c < 0x80; }) &&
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
    // The longest name, so that the three stay together.
    if (suits_socket(folder / "archiver.new")) return Address{.path = folder / short_name(role)};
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
    const Address socket{.path = folder / short_name(role)};
    std::error_code ignored;
    // A daemon that this command cannot see, as in a container, may still listen.
    if (fs::is_socket(socket.path, ignored) && refuses_connections(socket)) fs::remove(socket.path, ignored);
    ::rmdir(folder.c_str());
  }
}

std::optional<fs::path> foreign_socket_folder(const ClusterPaths& paths, const std::string& address) {
  const fs::path folder = fs::path(parse_address(address).value_or(Address()).path).parent_path();
  const bool was_chosen = folder.filename() == paths.socket_folder().filename() ||
                          folder.native().starts_with(kShortSocketFolder);
  if (!was_chosen || std::ranges::count(socket_folders(paths), folder) > 0) return std::nullopt;
  return folder;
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
                                                  const Whence& whence) {
  const bool any_running = paths.has_running_daemon();
  const bool is_new = !paths.require_cluster();
  const bool is_copy = whence.kind == Whence::copied;
  const std::optional<fs::path> left_behind = foreign_socket_folder(paths, settings.node.address);
  std::vector<std::pair<Role, bool>> homeless;  // Each with whether only its port was taken.
  std::vector<Role> unwatched;
  for (const Role role : kRoles) {
    const Settings::Service& service = service_of(settings, role);
    const bool is_own = is_copy || !paths.is_external(role, service.address);
    const bool has_lost_http =
        is_copy ? !service.http_address.empty()
                : is_own && is_taken(parse_http_address(service.http_address)) && !paths.find_daemon(role);
    if ((is_new || has_lost_http) && !assigned_value(given, fmt::format("{}.http_address", section_of(role))))
      unwatched.push_back(role);

    if (const std::optional<std::string> chosen = assigned_value(given, address_setting(role))) {
      if (!any_running || *chosen == service.address) continue;
      return fail(Errc::invalid_argument, "{} cannot change while a daemon runs; run `regrow down` first{}",
                  address_setting(role), role == Role::node ? "" : ", or use `regrow set`");
    }
    const std::optional<fs::path> foreign = foreign_socket_folder(paths, service.address);
    const bool is_left_behind = is_own && foreign && (foreign == left_behind || whence.kind == Whence::moved);
    if (service.address.empty() || is_copy || (is_left_behind && !paths.find_daemon(role))) {
      homeless.emplace_back(role, false);
    } else if (!any_running && is_own && is_taken(parse_address(service.address))) {
      homeless.emplace_back(role, true);
    }
  }
  if (homeless.empty() && unwatched.empty()) return std::vector<std::string>();

  REGROW_LET(free, pick_free_addresses(unwatched.size() + homeless.size()));
  std::vector<std::string> assignments = assign_http(settings, unwatched, is_new || is_copy, free);
  for (std::size_t i = 0; i < unwatched.size() && !is_new && !is_copy; ++i) {
    note("{} is in use, so {} serves HTTP at http://{}:{}", service_of(settings, unwatched[i]).http_address,
         program_name(unwatched[i]), free[i].host, free[i].port);
  }
  for (const auto& [role, was_taken] : homeless) {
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
