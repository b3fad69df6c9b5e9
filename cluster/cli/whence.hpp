#pragma once

#include "cluster/cli/cluster.hpp"

// What `regrow up` finds out about a folder before it starts anything there. See common/home.hpp.
namespace regrow::cli {

struct Whence {
  enum Kind : std::uint8_t {
    in_place,
    moved,            // Or put back from an archive. The cluster is no longer at `original`.
    copied,           // With its database, which `original` still has too.
    settings_copied,  // Only cluster.toml, whose sockets are those of `original`.
  };

  Kind kind = in_place;
  std::filesystem::path original;  // Empty if it is not known.
  std::string database;            // The one that the folder's node last served, if that is known.
};

enum class Purpose : std::uint8_t { start, takeover, comeback };

Result<Whence> find_whence(const ClusterPaths& paths, const Settings& settings);

// Fails if a copy, with these settings, would use a folder, the bucket or the archive of its original.
Status refuse_sharing(const ClusterPaths& copy, const Settings& settings, const Whence& whence,
                      Purpose purpose);

// The daemons of a folder that was moved under them stop by themselves, and hold its locks until then.
void await_daemons_of_old_place(const ClusterPaths& paths, const Whence& whence);

// Fails if the daemons would write files that the cluster's owner cannot read, as they would under sudo.
Status refuse_other_user(const ClusterPaths& paths, const Settings& settings);

}  // namespace regrow::cli
