#pragma once

#include <sys/types.h>

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "cluster/admin/folder/files.hpp"
#include "common/base/error.hpp"

namespace regrow::cli {

// One process of this host, told apart by its start time from a later one with the same pid. A zombie counts
// as ended, since a container may have no init that reaps it. Destroying this does nothing to the process.
class Process {
 public:
  struct Streams {
    std::filesystem::path input = "/dev/null";
    std::filesystem::path output;  // `output` and `errors` are appended to.
    std::filesystem::path errors;
  };

  // Starts a program in a session of its own, with no other open files.
  static Result<Process> spawn(const std::vector<std::string>& command, const Streams& streams);
  // Gives nothing if the process has ended.
  static std::optional<Process> find(pid_t pid);
  static std::vector<Process> all_named(std::string_view name);

  pid_t pid() const { return pid_; }
  // The first 15 bytes of its program's name.
  const std::string& name() const { return name_; }
  // Empty once it has begun to exit.
  std::vector<std::string> arguments() const;
  // The process may have another root or working folder. This gives a path by which the caller reaches the
  // file that the process knows as `path`.
  std::filesystem::path resolve(const std::filesystem::path& path) const;
  // Whether the caller has the right to follow such a path.
  bool is_inspectable() const;

  // Once it is false, the process's files, locks and ports are released. Reaps a child.
  bool running();
  // Waits for the process to end, and says whether it has.
  bool wait(std::chrono::milliseconds timeout);
  // Of a child that has ended: its exit status, or 128 plus the signal that ended it.
  std::optional<int> exit_status() const { return exit_status_; }

  Status signal(int number);

 private:
  Process(pid_t pid, std::uint64_t start_ticks, std::string name)
      : pid_(pid), start_ticks_(start_ticks), name_(std::move(name)) {}

  pid_t pid_;
  std::uint64_t start_ticks_;
  std::string name_;
  std::optional<int> exit_status_;
};

// The folder of the running program, where the daemons are installed too.
std::filesystem::path own_program_folder();

// Runs a program that should end at once, and gives its exit status. Nothing, if it cannot start or hangs.
std::optional<int> run_silently(const std::vector<std::string>& command);

}  // namespace regrow::cli
