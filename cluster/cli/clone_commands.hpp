#pragma once

#include "cluster/cli/commands.hpp"

// The commands that look into a database's timeline, and bring it back.
namespace regrow::cli {

struct HistoryArguments {
  std::string table;
  std::string since;
  std::string until;
  std::string min_size;
  bool marks = false;
  std::uint32_t limit = 50;  // 0 means all.
  bool json = false;
};

struct CloneArguments {
  std::string folder;
  std::optional<std::string> at;
  std::vector<std::string> assignments;
};

struct RecoverArguments {
  std::string table;
  std::optional<std::string> at;
  std::optional<std::string> from;  // A clone's folder, instead of `at`.
  std::string prefix;
  bool dry_run = false;
  bool overwrite = false;
  std::string folder;  // Of the temporary clone. Empty for one among the temporary files.
};

Outcome mark(const Cluster& cluster, const std::string& name);
Outcome history(const Cluster& cluster, const HistoryArguments& arguments);
Outcome clone_create(const Cluster& cluster, const CloneArguments& arguments);
Outcome clone_list(const Cluster& cluster, bool json);
Outcome clone_drop_folder(const ClusterPaths& paths, std::optional<client::Duration> timeout);
Outcome clone_drop_id(const Cluster& cluster, DatabaseId clone);
Outcome recover(const Cluster& cluster, const RecoverArguments& arguments);

}  // namespace regrow::cli
