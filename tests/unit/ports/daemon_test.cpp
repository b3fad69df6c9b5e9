#include <fcntl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <boost/test/unit_test.hpp>
#include <csignal>
#include <iostream>

#include "common/base/posix.hpp"
#include "tests/unit/ports/counter_daemon.hpp"
#include "tests/unit/ports/sides.hpp"

namespace regrow::test {
namespace {

// run_daemon in a child process. The parent must have no other thread when it forks.
class Child {
 public:
  Child(RealSide& side, const std::string& name, std::vector<std::string> arguments)
      : disk_(side.ports().disk()), output_path_(side.folder() + "/" + name) {
    const auto output = must(posix::open(output_path_, O_WRONLY | O_CREAT | O_APPEND));
    std::cout.flush();
    pid_ = fork();
    BOOST_REQUIRE(pid_ >= 0);
    if (pid_ != 0) return;

    dup2(output.get(), STDOUT_FILENO);
    dup2(output.get(), STDERR_FILENO);
    std::signal(SIGABRT, SIG_DFL);
    const rlimit no_core{};
    setrlimit(RLIMIT_CORE, &no_core);
    arguments.insert(arguments.begin(), "counter");
    std::vector<char*> argv;
    argv.reserve(arguments.size());
    for (std::string& argument : arguments) argv.push_back(argument.data());
    const int status =
        run_daemon(static_cast<int>(argv.size()), argv.data(), {"counter", "Counts.", "node", start_counter});
    std::cout.flush();
    _exit(status);
  }
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child() {
    if (has_ended()) return;
    signal(SIGKILL);
    waitpid(pid_, nullptr, 0);
  }

  void signal(int number) const { kill(pid_, number); }
  bool said(std::string_view text) const {
    return read_file(disk_, output_path_).find(text) != std::string::npos;
  }
  void await_start() const {
    BOOST_REQUIRE(RealSide::wait_until([this] { return said("has started"); }));
  }
  bool has_ended() { return ended_ = ended_ || waitpid(pid_, &status_, WNOHANG) == pid_; }
  // As a shell reports it.
  int exit_status() {
    BOOST_REQUIRE(RealSide::wait_until([this] { return has_ended(); }));
    return WIFEXITED(status_) ? WEXITSTATUS(status_) : 128 + WTERMSIG(status_);
  }

 private:
  Disk& disk_;
  std::string output_path_;
  pid_t pid_ = 0;
  int status_ = 0;
  bool ended_ = false;
};

struct Configured {
  Configured() { must(save_settings(config, {"node.address=" + address})); }

  // Repeats the request until it is answered or the child has ended.
  void tell(Child& child, const char* request) {
    Collected<Bytes> replies;
    const auto socket = must(side.ports().network().connect(
        address, [&](Socket&, const std::vector<Packet>& packets) { replies.add(packets[0].body); }));
    BOOST_REQUIRE(RealSide::wait_until([&] {
      socket->send_one({}, request);
      return replies.size() > 0 || child.has_ended();
    }));
  }

  RealSide side;
  std::string address = RealSide::free_address();
  std::string config = side.folder() + "/cluster.toml";
  std::vector<std::string> flags{"--config", config};
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(daemon_process, Configured)

BOOST_AUTO_TEST_CASE(flags_are_explained) {
  Child help(side, "help", {"--help"});
  BOOST_TEST(help.exit_status() == 0);
  BOOST_TEST(help.said("counter --config DIR/cluster.toml"));
  Child version(side, "version", {"--version"});
  BOOST_TEST(version.exit_status() == 0);
  BOOST_TEST(version.said(REGROW_VERSION));
  Child bare(side, "bare", {});
  BOOST_TEST(bare.exit_status() == 2);
  BOOST_TEST(bare.said("--config is required"));
}

BOOST_AUTO_TEST_CASE(a_second_daemon_is_refused_and_the_first_stops_cleanly) {
  Child first(side, "first", flags);
  first.await_start();
  Child second(side, "second", flags);
  BOOST_TEST(second.exit_status() == 1);
  BOOST_TEST(second.said("counter cannot start: " + side.folder() + "/log is in use by another process"));
  first.signal(SIGTERM);
  BOOST_TEST(first.exit_status() == 0);
}

BOOST_AUTO_TEST_CASE(a_daemon_that_does_not_stop_is_ended_at_the_deadline) {
  Child child(side, "child", flags);
  tell(child, "hang");
  child.signal(SIGINT);
  BOOST_TEST(child.exit_status() == 1);
  BOOST_TEST(child.said("no clean stop"));
}

BOOST_AUTO_TEST_CASE(a_halt_ends_the_process_at_once_with_its_reason) {
  Child child(side, "child", flags);
  tell(child, "halt");
  BOOST_TEST(child.exit_status() == 1);
  BOOST_TEST(child.said("halted on request"));
  BOOST_TEST(read_file(side.ports().disk(), side.folder() + "/log/count").empty());
}

BOOST_AUTO_TEST_CASE(an_exception_in_a_handler_aborts_the_process) {
  Child child(side, "child", flags);
  tell(child, "throw");
  BOOST_TEST(child.exit_status() == 128 + SIGABRT);
  BOOST_TEST(child.said("thrown on request"));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
