#pragma once

// A cluster's home is the folder of its settings file. `regrow up` notes in DIR/cluster.home where that
// folder was when it last started the daemons, and which database the node served:
//
//   # a comment
//   database 4b5c4ee6ee553c9e      missing until a node has served
//   folder /home/ann/db            all the rest of the file, but for its last line break
//
// A copy has the database id, the addresses and the keys of its original, so only its place tells it apart.

#include <filesystem>
#include <optional>
#include <string>

#include "common/error.hpp"

namespace regrow {

struct HomeRecord {
  std::string database;
  std::string folder;
};

inline std::filesystem::path home_file(const std::filesystem::path& folder) {
  return folder / "cluster.home";
}

// None if `regrow up` has never been run on the folder.
Result<std::optional<HomeRecord>> read_home(const std::filesystem::path& folder);
Status save_home(const std::filesystem::path& folder, const std::string& database);

bool is_same_file(const std::filesystem::path& one, const std::filesystem::path& other);

// Fails if the folder has been copied or moved since its last `regrow up`. Its settings may then lead to
// another folder's daemons and files.
Status check_at_home(const std::filesystem::path& folder);

// What a client of the folder demands as the home of the node at `node_address`: the folder itself if a node
// has run from it. Empty for a folder that has only settings, which say where to find a node.
std::string home_to_demand(const std::filesystem::path& folder, const std::string& node_address);

// Fails if the file, or a daemon's state in the folder, belongs to another user than a new file there would.
// That user could not read what this process wrote there.
Status check_owner(const std::filesystem::path& path);

}  // namespace regrow
