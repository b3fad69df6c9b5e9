#include "tests/cluster/conversation.hpp"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <boost/test/unit_test.hpp>
#include <csignal>

namespace regrow::test {
namespace {

constexpr int kHangMs = 120'000;

std::vector<char*> pointers_to(const Words& words) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (const std::string& word : words) pointers.push_back(const_cast<char*>(word.c_str()));
  pointers.push_back(nullptr);
  return pointers;
}

}  // namespace

Conversation::Conversation(Line line, const Words& command, const Words& variables) {
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  std::optional<posix::Descriptor> other_end;
  if (line == Line::terminal) {
    const int terminal = line_.emplace(posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC)).get();
    const winsize size{.ws_row = 24, .ws_col = 120};
    BOOST_REQUIRE(grantpt(terminal) == 0 && unlockpt(terminal) == 0 &&
                  ioctl(terminal, TIOCSWINSZ, &size) == 0);
    // The first terminal that a new session opens becomes its own, and so sends it signals.
    posix_spawn_file_actions_addopen(&files, STDIN_FILENO, ptsname(terminal), O_RDWR, 0);
  } else {
    std::array<int, 2> ends{};
    BOOST_REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) == 0);
    line_.emplace(ends[0]);
    posix_spawn_file_actions_adddup2(&files, other_end.emplace(ends[1]).get(), STDIN_FILENO);
  }
  for (const int stream : {STDOUT_FILENO, STDERR_FILENO})
    posix_spawn_file_actions_adddup2(&files, STDIN_FILENO, stream);

  sigset_t all;
  sigfillset(&all);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigdefault(&attributes, &all);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGDEF);
  const int error = posix_spawn(&pid_, command.front().c_str(), &files, &attributes,
                                pointers_to(command).data(), pointers_to(variables).data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  BOOST_REQUIRE(error == 0);
}

Conversation::~Conversation() {
  if (pid_ == 0) return;
  kill(pid_, SIGKILL);
  waitpid(pid_, nullptr, 0);
}

void Conversation::type(std::string_view keys) {
  BOOST_REQUIRE(write(line_.value().get(), keys.data(), keys.size()) == std::ssize(keys));
}

bool Conversation::listen() {
  pollfd wait{line_.value().get(), POLLIN, 0};
  if (poll(&wait, 1, kHangMs) != 1) throw std::runtime_error("the program is silent after: " + heard_);
  std::array<char, 4096> chunk{};
  const ssize_t count = read(wait.fd, chunk.data(), chunk.size());
  for (ssize_t i = 0; i < count; ++i) {
    if (chunk.at(i) != '\r') heard_ += chunk.at(i);
  }
  return count > 0;
}

std::string Conversation::expect(std::string_view text) {
  while (!contains(heard_, text)) {
    if (!listen())
      throw std::runtime_error(fmt::format("the program never said '{}', but: {}", text, heard_));
  }
  std::string said = heard_.substr(0, heard_.find(text) + text.size());
  heard_.erase(0, said.size());
  return said;
}

int Conversation::finish() {
  while (listen()) continue;
  int status = 0;
  BOOST_REQUIRE(waitpid(std::exchange(pid_, 0), &status, 0) > 0 && WIFEXITED(status));
  return WEXITSTATUS(status);
}

}  // namespace regrow::test
