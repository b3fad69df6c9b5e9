#pragma once

// A cluster's log, data, archive and backups may lie outside its folder, where a copy of that folder still
// points at them. The copy's home record cannot lead to an original that has moved, or that release 0.1.0
// made. So `regrow up` leaves a note in each such place, which the daemons ignore:
//
//   # a comment
//   /home/ann/db/cluster.toml      all the rest of the file, but for its last line break

#include <vector>

#include "cluster/admin/folder/provenance.hpp"

namespace regrow::cli {

inline constexpr std::string_view kOwnerNote = "cluster.owner";

struct UsedPath {
  std::string_view setting;
  std::filesystem::path path;  // Without links, which a copy has as its original does.
};

// The daemons' folders, and the allow list. Without `with_data`, no data disk is touched: one may hang.
std::vector<UsedPath> paths_used(const Settings& settings, bool with_data = true);

bool lies_in(const std::filesystem::path& path, const std::filesystem::path& folder);

// Fails if a note names another cluster that still uses its folder.
Status refuse_folders_of_another(const ClusterPaths& paths, const Settings& settings,
                                 const Provenance& provenance, Purpose purpose);

// For a cluster that serves, before its home record says so. A disk that is full or has failed gets no note.
void note_outside_folders(const Cluster& cluster);

}  // namespace regrow::cli
