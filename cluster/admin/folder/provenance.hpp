#pragma once

#include "cluster/admin/folder/cluster.hpp"
#include "common/config/home.hpp"

// What `regrow up` finds out about a folder before it starts anything there. See common/config/home.hpp.
namespace regrow::cli {

// The folder, or the file if that is not cluster.toml.
std::string location_of(const std::filesystem::path& config);

struct Provenance {
  enum Kind : std::uint8_t {
    in_place,
    moved,            // Or put back from an archive. The cluster is no longer at its old place.
    copied,           // With its database, which the original still has too.
    settings_copied,  // Only cluster.toml, whose sockets are those of the original.
  };

  Kind kind = in_place;
  std::filesystem::path original_config;  // The original's settings file. Empty if it is not known.
  HomeRecord home;                        // As the last `regrow up` left it. Empty if there was none.

  // The original, as a user names it in a command.
  std::string original() const { return location_of(original_config); }
};

enum class Purpose : std::uint8_t { start, takeover, comeback };

Result<Provenance> find_provenance(const ClusterPaths& paths, const Settings& settings);

// Fails if a copy, with these settings, would use a folder, the bucket or the archive of its original.
Status refuse_sharing(const ClusterPaths& copy, const Settings& settings, const Provenance& provenance,
                      Purpose purpose);

// Fails if the folder comes from another host, where its original may still use the bucket.
Status refuse_bucket_of_other_host(const ClusterPaths& paths, const Settings& settings,
                                   const Provenance& provenance, Purpose purpose);

// The home record of a folder whose node serves this database now.
HomeRecord serving_home(const ClusterPaths& paths, const std::string& database);

// Whether this very folder, and no copy in its place, is the one whose node served last.
bool has_served_here(const ClusterPaths& paths);

// The daemons of a folder that was moved under them stop by themselves, and hold its locks until then.
void await_daemons_of_old_place(const ClusterPaths& paths, const Provenance& provenance);

// Fails if the daemons would write files that the cluster's owner cannot read, as they would under sudo.
Status refuse_other_user(const ClusterPaths& paths, const Settings& settings);

}  // namespace regrow::cli
