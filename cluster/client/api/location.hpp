#pragma once

#include <string>

#include "common/base/error.hpp"

namespace regrow::client {

// Where a cluster's node is, and how to know it.
struct Location {
  std::string addresses;  // With commas between them.
  std::string database;   // The id that the node must have. Empty for any.
  std::string key_file;
  std::string home;  // The folder that the node must run from. Empty for any.
  std::string standbys_file;
};

// `cluster` is a folder, a .toml file or addresses. If it is empty, $REGROW_CLUSTER names the cluster. This
// reads the same files and variables as the `regrow` command. It ignores the settings that a client does not
// need, so that a program keeps working with the file of a later release.
Result<Location> locate(std::string cluster);

}  // namespace regrow::client
