#pragma once

#include <string>

#include "common/base/error.hpp"

namespace regrow::client {

struct Location {
  std::string addresses;  // With commas between them.
  std::string database;   // The id that the node must have. Empty for any.
  std::string key_file;
  std::string home;  // The folder that the node must run from. Empty for any.
};

// For a folder, a .toml file or addresses, or $REGROW_CLUSTER if `cluster` is empty, from the same files and
// variables as the `regrow` command. It passes over all other settings, so that a program keeps working with
// the file of a later release.
Result<Location> locate(std::string cluster);

}  // namespace regrow::client
