#pragma once

// A cluster's home is the folder of its settings file. `regrow up` notes in DIR/cluster.home where that
// folder was when it last started the daemons, and which database the node served:
//
//   # a comment
//   database 4b5c4ee6ee553c9e      missing until a node has served
//   machine 9d0f3c1a77e2b640       a hash of the id of the host where it served; missing if that has none
//   inode 131074                   of the folder when it served; missing after a move, until it serves again
//   folder /home/ann/db            all the rest of the file, but for its last line break
//
// A copy has the database id, the addresses and the keys of its original, so only its place tells it apart.
//
// Several settings files may share a folder. The record of NAME.toml is NAME.home.

#include <filesystem>
#include <optional>
#include <string>

#include "common/base/error.hpp"

namespace regrow {

struct HomeRecord {
  std::string database;
  std::string folder;
  std::string machine;
  std::string inode;

  bool operator==(const HomeRecord&) const = default;
};

inline std::filesystem::path home_file(std::filesystem::path config) {
  return config.replace_extension(".home");
}

// None if `regrow up` has never been run with these settings.
Result<std::optional<HomeRecord>> read_home(const std::filesystem::path& config);
Status save_home(const std::filesystem::path& config, const HomeRecord& record);

// The database that the node of these settings served last, by their home record. Empty if that is not known.
std::string served_database(const std::filesystem::path& config);

bool is_same_file(const std::filesystem::path& one, const std::filesystem::path& other);

// Fails if the folder has been copied or moved since its last `regrow up`. Its settings may then lead to
// another folder's daemons and files.
Status check_at_home(const std::filesystem::path& config);

// The home that a client of this folder demands of the node at `node_address`. That is the folder itself, if
// a node has ever run from it. It is empty for a folder that has only settings, since those merely say where
// to find a node.
std::string home_to_demand(const std::filesystem::path& config, const std::string& node_address);

// Fails if the file at `path`, or the daemon's state in the folder at `path`, belongs to another user than
// this process's new files would. That user could not read what this process wrote there.
Status check_owner(const std::filesystem::path& path);

}  // namespace regrow
