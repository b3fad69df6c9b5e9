#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

#include "tests/cluster/harness.hpp"

namespace regrow::test {

// A program that a test types to and listens to, with all three of its streams on one line. Destruction kills
// it if it still runs.
class Conversation {
 public:
  enum class Line : std::uint8_t { terminal, socket };

  // `command` begins with an absolute path. `variables` are its whole environment, as NAME=VALUE.
  Conversation(Line line, const Words& command, const Words& variables);
  Conversation(const Conversation&) = delete;
  Conversation& operator=(const Conversation&) = delete;
  ~Conversation();

  void type(std::string_view keys);
  // Waits for the text, and returns all that has come since the last call, up to its end. Carriage returns
  // are left out. Throws if the program ends first.
  std::string expect(std::string_view text);
  // Waits for its exit status.
  int finish();

 private:
  // False once the program has closed the line.
  bool listen();

  std::optional<posix::Descriptor> line_;
  pid_t pid_ = 0;  // 0 once it is reaped.
  std::string heard_;
};

}  // namespace regrow::test
