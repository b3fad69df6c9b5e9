#pragma once

#include "cluster/admin/folder/provenance.hpp"

// Keeps two clusters from using one folder, one archive or one bucket. A copy of a cluster's folder has its
// original's database id, so the daemons' own checks of identity (R10) cannot tell the two apart.
//
// Two things show that a folder outside the cluster's own is another cluster's. The home record of a copy
// leads to the settings of its original. That fails if the original has moved, or has no home record. So
// `regrow up` also leaves a note, `cluster.owner`, in each outside folder, which the daemons ignore:
//
//   # a comment
//   /home/ann/db/cluster.toml      all the rest of the file, but for its last line break
//
// No settings name the folders of `regrow device add`. Only the node knows those, so it guards them itself.
namespace regrow::cli {

inline constexpr std::string_view kOwnerNote = "cluster.owner";

// What `regrow up` is asked to do.
enum class Purpose : std::uint8_t { start, takeover, comeback };

// Fails if a cluster with these settings would use a folder, the archive or the bucket of another.
Status refuse_sharing(const ClusterPaths& paths, const Settings& settings, const Provenance& provenance,
                      Purpose purpose);

// Leaves the notes. Call it once the cluster serves, and before its home record says so. A disk that is full
// or has failed gets no note.
void note_outside_folders(const Cluster& cluster);

// Fails if the daemons would write files that the cluster's owner cannot read, as they would under sudo.
Status refuse_other_user(const ClusterPaths& paths, const Settings& settings);

}  // namespace regrow::cli
