#include "cluster/admin/scratch/cleanup_guard.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>
#include <iomanip>
#include <sstream>
#include <thread>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/history/clones.hpp"
#include "cluster/terminal/console.hpp"
#include "common/config/home.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

constexpr const char* kOrdersFile = "janitor.orders";
constexpr std::size_t kMaxOrdersBytes = 64 * kKiB;

// The folder, and then those to remove.
CleanupGuard::Paths read_orders(int file) {
  std::string text(kMaxOrdersBytes, '\0');
  text.resize(std::max<ssize_t>(0, pread(file, text.data(), text.size(), 0)));
  CleanupGuard::Paths paths;
  std::istringstream lines(text);
  // A line that was cut short lacks its closing quote. Its path would be a parent of the one that is meant.
  for (std::string path; lines >> std::quoted(path) && lines.get() == '\n';) paths.emplace_back(path);
  return paths;
}

Status withdraw_orders(int file) {
  return ftruncate(file, 0) == 0 ? Status() : posix::failure("empty", kOrdersFile);
}

// Links to folders are left out.
CleanupGuard::Paths subfolders_of(const fs::path& folder) {
  CleanupGuard::Paths all = entries_of(folder);
  std::error_code gone;
  std::erase_if(all,
                [&](const fs::path& entry) { return !fs::is_directory(fs::symlink_status(entry, gone)); });
  return all;
}

Status end_cluster(const ClusterPaths& paths) {
  if (paths.is_clone()) {
    if (const Status dropped = drop_temporary_clone(paths); !dropped) {
      note("warning: the temporary clone cannot be dropped now, so backupd will drop it by itself: {}",
           dropped.error().message);
    }
  }
  if (paths.require_cluster()) REGROW_TRY(stop_cluster(paths, SIGKILL));
  return {};
}

// A process that is ending by itself, as PostgreSQL does, may still be writing there.
Status remove_patiently(const fs::path& folder) {
  constexpr int kAttempts = 50;
  constexpr std::chrono::milliseconds kPause{100};
  for (int attempt = 1;; ++attempt) {
    std::error_code error;
    fs::remove_all(folder, error);
    if (!error) return {};
    const bool has_changed =
        error == std::errc::directory_not_empty || error == std::errc::no_such_file_or_directory;
    if (!has_changed || attempt == kAttempts) return posix::failure("remove", folder, error.value());
    std::this_thread::sleep_for(kPause);
  }
}

// The caller has the file's lock.
Status carry_out_orders(int file) {
  const CleanupGuard::Paths orders = read_orders(file);
  if (orders.empty()) return {};
  REGROW_TRY(end_cluster(ClusterPaths(orders.front())));
  for (const fs::path& folder : subfolders_of(orders.front())) REGROW_TRY(end_cluster(ClusterPaths(folder)));
  for (const fs::path& folder : std::span(orders).subspan(1)) REGROW_TRY(remove_patiently(folder));
  return withdraw_orders(file);
}

// The caller has the file's lock. Whatever fails here is tried again with the rest of the orders.
void stop_daemons(int file) {
  const CleanupGuard::Paths orders = read_orders(file);
  if (orders.empty()) return;
  CleanupGuard::Paths folders = subfolders_of(orders.front());
  folders.push_back(orders.front());
  for (const fs::path& folder : folders) static_cast<void>(stop_cluster(ClusterPaths(folder), SIGKILL));
}

bool lock_orders(int file) {
  return posix::uninterrupted([&] { return flock(file, LOCK_EX); }) == 0;
}

// The folder for temporary files is open to all, and nobody else may give this user orders.
bool is_only_mine(const struct stat& facts) {
  return facts.st_uid == geteuid() && (facts.st_mode & (S_IWGRP | S_IWOTH)) == 0;
}

}  // namespace

Result<std::unique_ptr<CleanupGuard>> CleanupGuard::start(const fs::path& folder, const Paths& to_remove) {
  std::ostringstream text;
  text << std::quoted(real_path(folder).string()) << '\n';
  for (const fs::path& each : to_remove) text << std::quoted(real_path(each).string()) << '\n';

  const fs::path file = folder / kOrdersFile;
  REGROW_LET(orders, posix::open(file, O_RDWR | O_CREAT));
  if (!lock_orders(orders.get())) return posix::failure("lock", file);
  REGROW_TRY(withdraw_orders(orders.get()));
  REGROW_TRY(posix::write_all(orders, file, 0, text.str()));
  // The orders must outlast the host's death.
  if (fsync(orders.get()) != 0) return posix::failure("sync", file);
  REGROW_TRY(posix::sync_folder(folder));
  REGROW_LET(process, Process::spawn({own_program_folder() / "regrow", std::string(kCleanupFlag)},
                                     {.input = file, .output = "/dev/null", .errors = "/dev/null"}));
  return std::make_unique<CleanupGuard>(file, std::move(orders), process);
}

CleanupGuard::~CleanupGuard() {
  static_cast<void>(withdraw_orders(orders_.get()));
  unlink(file_.c_str());
  if (process_.signal(SIGKILL)) process_.wait(std::chrono::seconds(1));
}

Status CleanupGuard::clean_up() const { return carry_out_orders(orders_.get()); }

void sweep_orphans(const fs::path& parent) {
  for (const fs::path& folder : subfolders_of(parent)) {
    struct stat facts {};
    if (!folder.filename().string().starts_with("regrow-") || lstat(folder.c_str(), &facts) != 0 ||
        !is_only_mine(facts))
      continue;
    const Result<posix::Descriptor> file = posix::open(folder / kOrdersFile, O_RDWR | O_NOFOLLOW);
    if (!file || fstat(file->get(), &facts) != 0 || !is_only_mine(facts) ||
        flock(file->get(), LOCK_EX | LOCK_NB) != 0)
      continue;
    // Whoever has copied or renamed the folder means to keep it.
    const CleanupGuard::Paths orders = read_orders(file->get());
    if (orders.empty() || !is_same_file(orders.front(), folder)) continue;
    if (const Status done = carry_out_orders(file->get()); !done)
      note("warning: cannot clean up after an earlier command: {}", done.error().message);
  }
}

int run_cleanup_process() {
  // Under the command's name, `killall -9 regrow` would end this process too.
  prctl(PR_SET_NAME, "regrow-janitor");
  // Standard input is only open for reading, and the orders must be withdrawn at the end.
  const Result<posix::Descriptor> file = posix::open("/proc/self/fd/0", O_RDWR);
  if (!file || !lock_orders(file->get())) return 1;
  stop_daemons(file->get());
  // Whatever else looks into the folder, such as PostgreSQL or a script that watches the daemons, gets a
  // moment to see their end before the files vanish. A new command may do the rest meanwhile.
  flock(file->get(), LOCK_UN);
  std::this_thread::sleep_for(std::chrono::seconds(2));
  return lock_orders(file->get()) && carry_out_orders(file->get()) ? 0 : 1;
}

}  // namespace regrow::cli
