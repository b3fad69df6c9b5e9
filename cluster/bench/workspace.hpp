#pragma once

#include <memory>

#include "cluster/admin/scratch/cleanup_guard.hpp"
#include "cluster/bench/files.hpp"
#include "cluster/bench/options.hpp"
#include "common/base/posix.hpp"

namespace regrow::bench {

// The folders of one database: a starting state, or a trial.
struct Site {
  const Path& operator[](Folder folder) const { return folders.at(static_cast<std::size_t>(folder)); }
  Path ledger() const { return home / "ledger"; }

  bool exists() const;
  // Ends any daemon that runs from here, and removes all of its folders.
  Status remove() const;
  // The same, and then makes the folders anew.
  Status reset() const;

  Path home;  // Of its settings, logs and ledger.
  std::array<Path, kFolders.size()> folders;
};

// The work folder, which one benchmark at a time may use, and a folder of its own within each that the user
// gave for a role. Nothing outside these is ever removed. They are removed at the end, if they are temporary.
class Workspace {
 public:
  static Result<std::unique_ptr<Workspace>> open(const Options& options);

  Workspace(const Options& options, const Path& root, posix::Descriptor lock);
  Workspace(const Workspace&) = delete;
  Workspace& operator=(const Workspace&) = delete;
  ~Workspace();

  Site site(const std::string& name) const;

 private:
  Path root_;
  std::array<Path, kFolders.size()> roots_;
  posix::Descriptor lock_;
  std::unique_ptr<cli::CleanupGuard> cleanup_guard_;
};

// Eight hexadecimal digits that stand for the text in a folder's name.
std::string fingerprint(std::string_view text);

}  // namespace regrow::bench
