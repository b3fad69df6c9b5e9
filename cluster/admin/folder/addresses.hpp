#pragma once

#include <string>
#include <vector>

#include "cluster/admin/folder/cluster.hpp"
#include "cluster/admin/folder/provenance.hpp"
#include "common/wire/address.hpp"

// The addresses that `regrow` chooses. Without keys, a daemon listens on a Unix socket in DIR/sockets, or
// under /tmp if that path will not do. HTTP is on a free port that answers only the cluster's owner.
namespace regrow::cli {

// The value of the last assignment to this setting.
std::optional<std::string> assigned_value(const std::vector<std::string>& assignments,
                                          std::string_view setting);

// Gives the daemon a socket of this cluster, and makes the socket's folder.
Result<Address> choose_socket(const ClusterPaths& paths, Role role);
// A socket at which only this cluster's daemon could listen. No file or folder is made.
Address unused_socket(const ClusterPaths& paths, Role role);
// Removes the socket of a daemon that has ended, and the folder if no other socket is left.
void remove_socket(const ClusterPaths& paths, Role role);
// Whether the address is one that choose_socket gives to this daemon of this cluster.
bool is_socket_of(const ClusterPaths& paths, Role role, const std::string& address);
// The reverse of choose_socket: the settings file whose node would get this address. The file need not exist.
std::optional<std::filesystem::path> settings_beside_socket(const std::string& address);
// Whether the address is in a folder that choose_socket made under /tmp for another cluster.
bool is_short_socket_of_another(const ClusterPaths& paths, const std::string& address);
// Fails if the cluster's sockets are in a folder under /tmp that another user has made. That user could pose
// as the daemons.
Status check_short_socket_folder(const ClusterPaths& paths, const Settings& settings);

// Assignments that give each of these daemons the next address of `free` for HTTP. A port answers only the
// cluster's owner if `is_new`, or if the port that it replaces did.
std::vector<std::string> assign_http(const Settings& settings, const std::vector<Role>& roles, bool is_new,
                                     const std::vector<Address>& free);

// Assignments for each address that is missing, that something else has taken, or that is another folder's.
// `given` are the user's, which stay as they are.
Result<std::vector<std::string>> assign_addresses(const ClusterPaths& paths, const Settings& settings,
                                                  const std::vector<std::string>& given,
                                                  const Provenance& provenance);

}  // namespace regrow::cli
