#pragma once

#include "cluster/admin/folder/cluster.hpp"
#include "common/config/home.hpp"

// What `regrow up` finds out about a folder before it starts anything there. See common/config/home.hpp.
namespace regrow::cli {

// The folder, or the file if that is not cluster.toml.
std::string location_of(const std::filesystem::path& config);

// Where a folder comes from: whether it is where `regrow up` last left it, or was moved or copied since.
struct Provenance {
  enum Kind : std::uint8_t {
    in_place,
    moved,            // Or unpacked from a tar file. The cluster is no longer at its old place.
    copied,           // The whole folder, with a database that the original still has too.
    settings_copied,  // Only cluster.toml, whose sockets are those of the original.
  };

  Kind kind = in_place;
  std::filesystem::path original_config;  // The original's settings file. Empty if it is not known.
  HomeRecord home;                        // As the last `regrow up` left it. Empty if there was none.

  // The original, as a user names it in a command.
  std::string original() const { return location_of(original_config); }
};

Result<Provenance> find_provenance(const ClusterPaths& paths, const Settings& settings);

// The home record of a folder whose node serves this database now.
HomeRecord serving_home(const ClusterPaths& paths, const std::string& database);

bool is_from_other_host(const HomeRecord& home);

// Whether this very folder, and no copy in its place, is the one whose node served last.
bool has_served_here(const ClusterPaths& paths);

// The daemons of a folder that was moved under them stop by themselves, and hold its locks until then.
void await_daemons_of_old_place(const ClusterPaths& paths, const Provenance& provenance);

}  // namespace regrow::cli
