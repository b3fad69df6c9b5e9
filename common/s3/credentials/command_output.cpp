#include "common/s3/credentials/command_output.hpp"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>

#include "common/base/posix.hpp"

namespace regrow::s3 {
namespace {

constexpr int kExitPollMs = 5;

// The shell leads a process group of its own. It gets none of the daemon's descriptors, and not its blocked
// or ignored signals.
Result<pid_t> spawn_shell(std::string command, int output) {
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_adddup2(&files, output, STDOUT_FILENO);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addopen(&files, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigemptyset(&signals);
  posix_spawnattr_setsigmask(&attributes, &signals);
  sigfillset(&signals);
  posix_spawnattr_setsigdefault(&attributes, &signals);
  posix_spawnattr_setflags(&attributes,
                           POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETPGROUP);

  std::string shell = "/bin/sh";
  std::string flag = "-c";
  const std::array<char*, 4> words{shell.data(), flag.data(), command.data(), nullptr};
  pid_t child = 0;
  const int error = ::posix_spawn(&child, shell.c_str(), &files, &attributes, words.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) return posix::failure("run", shell, error);
  return child;
}

// Reads until the shell has ended, and leaves the shell unreaped. Waiting for the end of the pipe would not
// do: a child that the command leaves running, such as an agent, may hold the pipe open.
Result<Bytes> read_until_exit(pid_t shell, int pipe, std::size_t most_bytes, Clock::duration most_time) {
  const Clock::time_point deadline = Clock::now() + most_time;
  Bytes output;
  pollfd wanted{.fd = pipe, .events = POLLIN};
  while (Clock::now() < deadline) {
    siginfo_t end{};
    const bool has_ended = ::waitid(P_PID, shell, &end, WEXITED | WNOHANG | WNOWAIT) != 0 || end.si_pid != 0;
    if (::poll(&wanted, 1, has_ended ? 0 : kExitPollMs) <= 0) {
      if (has_ended) return output;
      continue;
    }
    std::array<char, 4096> buffer{};
    const ssize_t count = posix::uninterrupted([&] { return ::read(pipe, buffer.data(), buffer.size()); });
    if (count > 0) output.append(buffer.data(), count);
    if (count <= 0) wanted.fd = -1;
    if (output.size() > most_bytes) return fail(Errc::too_large, "it printed over {} bytes", most_bytes);
  }
  return fail(Errc::unavailable, "it has not ended in {:.1f} s",
              std::chrono::duration<double>(most_time).count());
}

}  // namespace

Result<Bytes> command_output(const std::string& command, std::size_t most_bytes, Clock::duration most_time) {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) return posix::failure("make", "a pipe");
  const posix::Descriptor reading(ends[0]);
  const Result<pid_t> shell = spawn_shell(command, ends[1]);
  ::close(ends[1]);
  REGROW_TRY(shell);
  Result<Bytes> output = read_until_exit(*shell, reading.get(), most_bytes, most_time);
  if (!output) ::kill(-*shell, SIGKILL);
  int status = 0;
  posix::uninterrupted([&] { return ::waitpid(*shell, &status, 0); });
  if (!output || status == 0) return output;
  if (WIFSIGNALED(status)) return fail(Errc::io, "it was ended by signal {}", WTERMSIG(status));
  return fail(Errc::io, "it ended with status {}", WEXITSTATUS(status));
}

}  // namespace regrow::s3
