#include "cluster/admin/folder/process.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstring>
#include <iterator>
#include <sstream>
#include <thread>

#include "cluster/client/deadline.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

fs::path proc_folder(pid_t pid) { return fs::path("/proc") / std::to_string(pid); }

struct ProcessStat {
  std::string name;
  bool ended = false;
  std::uint64_t start_ticks = 0;
};

std::optional<ProcessStat> read_stat(pid_t pid) {
  // Indexes into the fields after the name, which may itself hold spaces and brackets: see proc(5).
  constexpr std::size_t kState = 0;
  constexpr std::size_t kThreads = 17;
  constexpr std::size_t kStartTicks = 19;

  const std::string text = read_text_file(proc_folder(pid) / "stat");
  const std::size_t open = text.find('(');
  const std::size_t close = text.rfind(')');
  if (open == text.npos || close == text.npos) return std::nullopt;
  std::istringstream rest(text.substr(close + 1));
  const std::vector<std::string> fields{std::istream_iterator<std::string>(rest), {}};
  if (fields.size() <= kStartTicks) return std::nullopt;

  // The main thread is a zombie while the others still hold the files.
  const bool zombie = fields[kState] == "Z" || fields[kState] == "X";
  return ProcessStat{text.substr(open + 1, close - open - 1), zombie && std::stoi(fields[kThreads]) <= 1,
                     std::stoull(fields[kStartTicks])};
}

}  // namespace

Result<Process> Process::spawn(const std::vector<std::string>& command, const Streams& streams) {
  constexpr int kAppend = O_WRONLY | O_CREAT | O_APPEND;
  constexpr mode_t kMode = 0644;
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, streams.input.c_str(), O_RDONLY, 0);
  posix_spawn_file_actions_addopen(&files, STDOUT_FILENO, streams.output.c_str(), kAppend, kMode);
  posix_spawn_file_actions_addopen(&files, STDERR_FILENO, streams.errors.c_str(), kAppend, kMode);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);

  sigset_t all;
  sigset_t none;
  sigfillset(&all);
  sigemptyset(&none);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigdefault(&attributes, &all);
  posix_spawnattr_setsigmask(&attributes, &none);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK);

  std::vector<char*> argv;
  argv.reserve(command.size() + 1);
  for (const std::string& word : command) argv.push_back(const_cast<char*>(word.c_str()));
  argv.push_back(nullptr);

  pid_t pid = 0;
  const int error = posix_spawn(&pid, argv.front(), &files, &attributes, argv.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) {
    return fail(Errc::io, "cannot run {} with its output in {}: {}", command.front(), streams.output.string(),
                std::strerror(error));
  }
  // A child stays in /proc until it is reaped.
  const std::optional<ProcessStat> stat = read_stat(pid);
  if (!stat) return fail(Errc::io, "cannot watch process {}; /proc must be mounted", pid);
  return Process(pid, stat->start_ticks, stat->name);
}

std::optional<Process> Process::find(pid_t pid) {
  const std::optional<ProcessStat> stat = pid > 0 ? read_stat(pid) : std::nullopt;
  if (!stat || stat->ended) return std::nullopt;
  return Process(pid, stat->start_ticks, stat->name);
}

std::vector<Process> Process::all_named(std::string_view name) {
  std::vector<Process> processes;
  for (const fs::path& entry : entries_of("/proc")) {
    std::optional<Process> process = find(std::atoi(entry.filename().c_str()));
    if (process && process->name() == name) processes.push_back(std::move(*process));
  }
  return processes;
}

std::vector<std::string> Process::arguments() const {
  std::istringstream text(read_text_file(proc_folder(pid_) / "cmdline"));
  std::vector<std::string> words;
  for (std::string word; std::getline(text, word, '\0');) words.push_back(word);
  return words;
}

fs::path Process::resolve(const fs::path& path) const {
  return proc_folder(pid_) / (path.is_absolute() ? "root" : "cwd") / path.relative_path();
}

bool Process::is_inspectable() const { return ::access(resolve("/").c_str(), F_OK) == 0 || errno != EACCES; }

bool Process::running() {
  const std::optional<ProcessStat> stat = read_stat(pid_);
  if (!stat || stat->start_ticks != start_ticks_) return false;
  if (!stat->ended) return true;
  if (int status = 0; waitpid(pid_, &status, 0) == pid_) {
    exit_status_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  }
  return false;
}

// This polls, because not every kernel and sandbox can tell anyone but a parent of a process's end.
bool Process::wait(std::chrono::milliseconds timeout) {
  constexpr std::chrono::milliseconds kPollInterval{2};
  const client::Instant deadline = client::deadline_after(client::Clock::now(), timeout);
  while (running()) {
    if (client::Clock::now() >= deadline) return false;
    std::this_thread::sleep_for(kPollInterval);
  }
  return true;
}

Status Process::signal(int number) {
  if (!running() || kill(pid_, number) == 0 || errno == ESRCH) return {};
  return fail(Errc::io, "cannot signal {} (pid {}): {}", name_, pid_, std::strerror(errno));
}

fs::path own_program_folder() {
  std::error_code ignored;
  return fs::read_symlink("/proc/self/exe", ignored).parent_path();
}

std::optional<int> run_silently(const std::vector<std::string>& command) {
  constexpr std::chrono::seconds kPatience{15};
  Result<Process> process = Process::spawn(command, {.output = "/dev/null", .errors = "/dev/null"});
  return process && process->wait(kPatience) ? process->exit_status() : std::nullopt;
}

}  // namespace regrow::cli
