#include "common/daemon/relaunch.hpp"

#include <unistd.h>

#include <atomic>
#include <cstdlib>
#include <filesystem>
#include <vector>

#include "common/base/posix.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

constexpr const char* kNoteVariable = "_REGROW_RELAUNCH_NOTE";
constexpr const char* kOwnProgram = "/proc/self/exe";

std::atomic<bool> is_relaunch_forbidden = false;

[[noreturn]] void exec_again(const std::string& program, char** argv, const std::string& note) {
  std::string assignment = fmt::format("{}={}", kNoteVariable, note);
  std::vector<char*> environment{assignment.data()};
  for (char** each = environ; *each != nullptr; ++each) environment.push_back(*each);
  environment.push_back(nullptr);
  // LMDB leaves its files open across an exec.
  close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_CLOEXEC);
  if (is_relaunch_forbidden) _exit(0);
  execve(program.c_str(), argv, environment.data());
  execve(kOwnProgram, argv, environment.data());
  log::error("halting: {}", posix::failure("run", program).value().message);
  _exit(1);
}

}  // namespace

Relaunch relaunch_by_exec(char** argv) {
  const char* const note = std::getenv(kNoteVariable);
  std::error_code ignored;
  const std::string program = std::filesystem::read_symlink(kOwnProgram, ignored);
  Relaunch relaunch{note != nullptr ? note : "",
                    [program, argv](const std::string& next) { exec_again(program, argv, next); }};
  unsetenv(kNoteVariable);
  return relaunch;
}

void forbid_relaunch() { is_relaunch_forbidden = true; }

}  // namespace regrow
