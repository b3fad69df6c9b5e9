#pragma once

#include <memory>

#include "cluster/admin/scratch/cleanup_guard.hpp"
#include "cluster/bench/base/files.hpp"
#include "cluster/bench/base/options.hpp"
#include "common/base/posix.hpp"

namespace regrow::bench {

// The folders of one cluster: either a starting state or a running trial.
struct ClusterFolders {
  const Path& operator[](Folder folder) const { return by_role.at(static_cast<std::size_t>(folder)); }
  Path ledger() const { return home / "ledger"; }

  bool exists() const;
  // Kills any daemon that runs from these folders, and removes the folders.
  Status remove() const;
  // Calls `remove`, and then makes the folders anew.
  Status reset() const;

  Path home;  // Holds the cluster's settings, the daemons' logs and the ledger.
  std::array<Path, kFolders.size()> by_role;
};

// All the folders that the benchmark may write to or remove: the work folder, and a subfolder of each folder
// that the user gave for a role. The program's main thread owns it. A lock keeps a second benchmark out.
// Without --work the folders are temporary, and are removed even if the program is killed.
class Workspace {
 public:
  static Result<std::unique_ptr<Workspace>> open(const Options& options);

  Workspace(const Options& options, const Path& root, posix::Descriptor lock);
  Workspace(const Workspace&) = delete;
  Workspace& operator=(const Workspace&) = delete;
  ~Workspace();

  ClusterFolders folders(const std::string& name) const;

 private:
  Path root_;
  std::array<Path, kFolders.size()> roots_;
  posix::Descriptor lock_;
  std::unique_ptr<cli::CleanupGuard> cleanup_guard_;
};

// Eight hexadecimal digits that stand for the text in a folder's name.
std::string fingerprint(std::string_view text);

}  // namespace regrow::bench
