#pragma once

#include <filesystem>
#include <memory>
#include <vector>

#include "cluster/admin/folder/process.hpp"
#include "common/base/posix.hpp"

// Ends what a command has started in a folder, however the command ends.
//
// The command holds a lock on a file in the folder, `janitor.orders`. The file's first line is the folder,
// and each further line is a folder to remove. The file is empty once nothing is left to do. Whoever else
// gets the lock knows that the command is gone, and carries the orders out. Usually that is a small process,
// `regrow-janitor`, which waits for the lock. If that has died too, as with its host, the next command that
// calls sweep_orphans does the work.
namespace regrow::cli {

inline constexpr std::string_view kCleanupFlag = "--janitor";

// Holds the lock for as long as the command owns it. Destruction cleans nothing up: call clean_up first.
class CleanupGuard {
 public:
  using Paths = std::vector<std::filesystem::path>;

  // The orders are to stop the clusters in `folder` and in its subfolders, to drop those that are clones, and
  // then to remove `to_remove`.
  static Result<std::unique_ptr<CleanupGuard>> start(const std::filesystem::path& folder,
                                                     const Paths& to_remove);

  CleanupGuard(std::filesystem::path file, posix::Descriptor orders, Process process)
      : file_(std::move(file)), orders_(std::move(orders)), process_(std::move(process)) {}
  CleanupGuard(const CleanupGuard&) = delete;
  CleanupGuard& operator=(const CleanupGuard&) = delete;
  // Withdraws the orders, and ends the process.
  ~CleanupGuard();

  // Carries the orders out now.
  Status clean_up() const;

 private:
  std::filesystem::path file_;
  posix::Descriptor orders_;
  Process process_;
};

// Cleans up after this user's commands that had a folder `regrow-*` in `parent`, and are gone.
void sweep_orphans(const std::filesystem::path& parent);

// The main function of that small process: `regrow --janitor`, with the orders as its standard input. Gives
// the exit status.
int run_cleanup_process();

}  // namespace regrow::cli
