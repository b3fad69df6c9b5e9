#pragma once

// A cluster's standbys are listed in DIR/cluster.standbys, which `regrow standby` keeps:
//
//   # a comment
//   b ipc:///home/ann/db/sockets/node-b http://127.0.0.1:7413     runs from this folder
//   c tcp://KEY@db2.example.net:7403                              runs on another host
//
// A standby stays in the list while it serves. The list of NAME.toml is NAME.standbys, and a cluster without
// standbys has no such file.

#include <filesystem>
#include <string>
#include <vector>

#include "common/base/error.hpp"

namespace regrow::client {

struct ListedStandby {
  // Whether `regrow up` starts it, from the cluster's own folder.
  bool is_local() const { return !http_address.empty(); }

  std::string name;
  std::string address;
  std::string http_address;  // Empty for a standby on another host.
};

inline std::filesystem::path standbys_file(std::filesystem::path config) {
  return config.replace_extension(".standbys");
}

// Empty if there is no such file.
Result<std::vector<ListedStandby>> read_standbys(const std::filesystem::path& file);

// The line that lists this standby, with its newline.
std::string standby_line(const ListedStandby& standby);

}  // namespace regrow::client
