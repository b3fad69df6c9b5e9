#include "tests/cluster/harness.hpp"

#include <fmt/format.h>
#include <sys/socket.h>

#include <boost/test/unit_test.hpp>
#include <csignal>
#include <cstdlib>
#include <fstream>
#include <iostream>
#include <nlohmann/json.hpp>
#include <thread>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "common/wire/local_socket.hpp"

namespace regrow::test {
namespace fs = std::filesystem;
using namespace std::chrono_literals;
namespace {

constexpr std::chrono::milliseconds kHang = 120s;

cli::Process::Streams prepare_streams(const fs::path& stem, ByteView input) {
  cli::Process::Streams streams{stem.string() + ".in", stem.string() + ".out", stem.string() + ".err"};
  std::ofstream(streams.input, std::ios::binary) << input;
  return streams;
}

}  // namespace

std::string Finished::json(const std::string& pointer) const {
  return nlohmann::json::parse(output).at(nlohmann::json::json_pointer(pointer)).dump();
}

Running::Running(const Words& command, const fs::path& stem, ByteView input)
    : streams_(prepare_streams(stem, input)), process_(must(cli::Process::spawn(command, streams_))) {}

Running::~Running() {
  // SIGTERM first, so that a demo stops its own daemons.
  for (const int signal : {SIGTERM, SIGKILL}) {
    if (process_.signal(signal) && process_.wait(10s)) return;
  }
}

std::string Running::output_so_far() const { return cli::read_text_file(streams_.output); }

Finished Running::wait() {
  if (!process_.wait(kHang))
    throw std::runtime_error("a program hangs: " + cli::read_text_file(streams_.errors));
  return {process_.exit_status().value(), output_so_far(), cli::read_text_file(streams_.errors)};
}

Finished Running::interrupt() {
  must(process_.signal(SIGINT));
  return wait();
}

void wait_until(const std::string& what, const std::function<bool()>& condition) {
  const auto deadline = std::chrono::steady_clock::now() + kHang;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline)
      throw std::runtime_error("gave up waiting until " + what);
    std::this_thread::sleep_for(10ms);
  }
}

posix::Descriptor dial(const Address& address) { return must(dial_local(address)); }

std::string read_to_end(const posix::Descriptor& connection) {
  std::string answer;
  std::array<char, 4096> chunk{};
  for (ssize_t count = 0; (count = recv(connection.get(), chunk.data(), chunk.size(), 0)) > 0;)
    answer.append(chunk.data(), count);
  return answer;
}

TestCluster::TestCluster() {
  std::string name = fs::temp_directory_path() / "regrow-test-XXXXXX";
  if (mkdtemp(name.data()) == nullptr) throw std::runtime_error("cannot create " + name);
  root_ = fs::canonical(name);
}

TestCluster::~TestCluster() {
  if (std::uncaught_exceptions() > 0) {
    for (const cli::Role role : cli::kRoles) {
      std::cerr << "--- " << cli::program_name(role) << '\n' << cli::read_text_file(paths().log_file(role));
    }
  }
  static_cast<void>(cli::stop_cluster(paths(), SIGKILL));
  std::error_code ignored;
  fs::remove_all(root_, ignored);
}

std::string TestCluster::program_path(const std::string& name) { return fs::path(REGROW_BIN_DIR) / name; }

Running TestCluster::start_program(Words command, ByteView input) {
  command.front() = program_path(command.front());
  return {command, root_ / fmt::format("program-{}", ++programs_started_), input};
}

Running TestCluster::start(Words arguments, ByteView input) {
  arguments.insert(arguments.begin(), {"regrow", "-c", folder()});
  return start_program(std::move(arguments), input);
}

std::string TestCluster::must_run(const Words& arguments, ByteView input) {
  const Finished finished = run(arguments, input);
  if (finished.status == 0) return finished.output;
  throw std::runtime_error(fmt::format("`regrow {}` ended with {}: {}{}", fmt::join(arguments, " "),
                                       finished.status, finished.output, finished.errors));
}

void TestCluster::up(const Words& settings) {
  Words command{"up", "--set", "node.buffer_pool=16MiB", "--set", "archiver.run_size=8MiB"};
  for (const std::string& setting : settings) command.insert(command.end(), {"--set", setting});
  must_run(command);
}

pid_t TestCluster::pid(cli::Role role) const {
  return std::stoi(cli::read_text_file(paths().pid_file(role)));
}

void TestCluster::kill(cli::Role role) const {
  cli::Process daemon = paths().find_daemon(role).value();
  must(daemon.signal(SIGKILL));
  BOOST_REQUIRE(daemon.wait(kHang));
}

client::Client TestCluster::connect(const client::Options& options) const {
  return must(client::Client::connect(settings().node.address, options));
}

}  // namespace regrow::test
