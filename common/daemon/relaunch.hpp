#pragma once

#include <functional>
#include <string>

namespace regrow {

// How a daemon ends all its work at once, as in a crash, and starts anew without the help of a supervisor.
struct Relaunch {
  std::string note;  // What the last run passed to `again`. Empty after any other start.
  // Like Ports::halt, this returns only under simulation, and the caller must then do nothing more.
  std::function<void(std::string note)> again;
};

// Relaunches by running the program's file again in this process, with these arguments. So the process id
// stays, and a program that was upgraded meanwhile takes effect. Call this before any thread exists.
Relaunch relaunch_by_exec(char** argv);

// The process has been asked to stop, so a relaunch only ends it.
void forbid_relaunch();

}  // namespace regrow
