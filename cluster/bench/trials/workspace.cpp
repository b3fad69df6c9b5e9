#include "cluster/bench/trials/workspace.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <algorithm>

#include "cluster/admin/folder/files.hpp"
#include "cluster/admin/scratch/scratch_folder.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::bench {
namespace fs = std::filesystem;
namespace {

constexpr const char* kMarker = "regrow-bench.lock";

Result<Path> make_temporary_root() {
  REGROW_LET(name, cli::make_temporary_folder("bench"));
  // Under root, PostgreSQL runs as another user, who must be able to pass through.
  if (chmod(name.c_str(), 0711) != 0) return posix::failure("create", name);
  return name;
}

Result<Path> make_root(const std::string& wanted) {
  if (wanted.empty()) return make_temporary_root();
  REGROW_TRY(make_folder(wanted));
  std::error_code ignored;
  if (fs::is_empty(wanted, ignored) || fs::exists(Path(wanted) / kMarker, ignored)) return wanted;
  return fail(Errc::invalid_argument,
              "{} holds other files; `regrow bench` destroys data, so give --work a new or empty folder",
              wanted);
}

}  // namespace

bool ClusterFolders::exists() const { return std::ranges::all_of(by_role, cli::is_present); }

Status ClusterFolders::remove() const {
  REGROW_TRY(cli::discard_cluster(cli::ClusterPaths(home)));
  for (const Path& folder : by_role) REGROW_TRY(remove_folder(folder.parent_path()));
  return {};
}

Status ClusterFolders::reset() const {
  REGROW_TRY(remove());
  REGROW_TRY(make_folder(home));
  for (const Path& folder : by_role) REGROW_TRY(make_folder(folder));
  // Freeing the blocks of the previous trial must not slow the next trial down.
  for (const Path& folder : by_role) REGROW_TRY(sync_file_system(folder));
  return {};
}

Result<std::unique_ptr<Workspace>> Workspace::open(const Options& options) {
  for (const Folder folder : kFolders) {
    const std::string& given = options.folders.at(static_cast<std::size_t>(folder));
    if (std::error_code ignored; !given.empty() && !fs::is_directory(given, ignored))
      return fail(Errc::invalid_argument, "--{}-dir: {} is not a folder; create it first", name_of(folder),
                  given);
  }
  REGROW_LET(root, make_root(options.work));
  REGROW_LET(lock, posix::open(root / kMarker, O_RDWR | O_CREAT));
  if (flock(lock.get(), LOCK_EX | LOCK_NB) != 0) {
    return fail(Errc::busy, "another `regrow bench` uses {}; wait for it, or give --work another folder",
                root.string());
  }
  auto workspace = std::make_unique<Workspace>(options, cli::real_path(root), std::move(lock));
  cli::CleanupGuard::Paths temporary;
  if (options.work.empty()) {
    temporary.assign(workspace->roots_.begin(), workspace->roots_.end());
    temporary.push_back(workspace->root_);
  }
  REGROW_LET(guard, cli::CleanupGuard::start(workspace->root_, temporary));
  workspace->cleanup_guard_ = std::move(guard);
  return workspace;
}

Workspace::Workspace(const Options& options, const Path& root, posix::Descriptor lock)
    : root_(root), lock_(std::move(lock)) {
  for (std::size_t i = 0; i < roots_.size(); ++i) {
    const std::string& given = options.folders.at(i);
    roots_.at(i) =
        given.empty() ? root : cli::real_path(given) / ("regrow-bench-" + fingerprint(root.string()));
  }
}

Workspace::~Workspace() {
  if (const Status cleaned = cleanup_guard_ ? cleanup_guard_->clean_up() : Status(); !cleaned)
    cli::note("warning: {}", cleaned.error().message);
}

ClusterFolders Workspace::folders(const std::string& name) const {
  ClusterFolders folders{root_ / name};
  for (std::size_t i = 0; i < roots_.size(); ++i)
    folders.by_role.at(i) = roots_.at(i) / name / name_of(kFolders.at(i));
  return folders;
}

std::string fingerprint(std::string_view text) {
  return fmt::format("{:08x}", static_cast<std::uint32_t>(std::hash<std::string_view>()(text)));
}

}  // namespace regrow::bench
