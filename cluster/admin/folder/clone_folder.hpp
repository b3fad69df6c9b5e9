#pragma once

// A clone's folder is a cluster's, without the archiver's and backupd's files, and with two more:
//
//   clone.origin      the members of CloneRecord, as lines of a word and a value. It is written first and
//                     removed last, so whatever a crash leaves can be dropped.
//   log/clone.begun   is there until the clone's node has served. While it is, the node creates no database,
//                     and `regrow up` goes on with the clone's creation.

#include "cluster/admin/folder/cluster.hpp"

namespace regrow::cli {

struct CloneRecord {
  DatabaseId database;
  Origin origin;
  bool made_folder = false;  // The folder did not exist before, so a drop removes it too.
  // The settings file that names the daemons' allow list. Empty without keys.
  std::string keyholder;
  std::string folder;  // Where the clone was made, which tells a copy from the original.
  // The settings file of the cluster in whose socket folder the archiver listens, and that cluster's
  // database. Both are empty if the archiver has another kind of address.
  std::string source;
  std::string source_database;
};

// Writes all the clone's files, into a folder that is missing or empty. It takes the addresses of the daemons
// and the user's key from `source`, and sizes and limits from its file. Variables that override settings must
// be unset.
Status write_clone_folder(const Cluster& source, const ClusterPaths& paths, DatabaseId database,
                          const Origin& origin, const std::vector<std::string>& assignments);

Result<CloneRecord> read_clone_record(const ClusterPaths& paths);
Status save_clone_record(const ClusterPaths& paths, const CloneRecord& record);

// Sets the members of the record that name folders of the source.
Status name_source(const Cluster& source, CloneRecord& record);

bool is_unfinished_clone(const ClusterPaths& paths);
void note_clone_finished(const ClusterPaths& paths);

// Removes the files that the clone's creation and its node have made, and the folders that are then empty.
// `data_folders` are further places where the node may have left a data file.
Status remove_clone_folder(const ClusterPaths& paths, const CloneRecord& record,
                           const std::vector<std::string>& data_folders = {});

}  // namespace regrow::cli
