#pragma once

#include <chrono>
#include <filesystem>
#include <functional>
#include <string>
#include <vector>

#include "cluster/admin/folder/cluster.hpp"
#include "common/base/posix.hpp"
#include "common/wire/address.hpp"
#include "tests/support/results.hpp"

namespace regrow::test {

using Words = std::vector<std::string>;

// A program that has ended.
struct Finished {
  // The value at a JSON pointer into `output`, as JSON.
  std::string json(const std::string& pointer) const;
  double number(const std::string& pointer) const { return std::stod(json(pointer)); }

  int status = 0;
  std::string output;
  std::string errors;
};

// A program in the background. Destruction ends it if it still runs.
class Running {
 public:
  // Its streams go to files that start with `stem`.
  Running(const Words& command, const std::filesystem::path& stem, ByteView input);
  Running(const Running&) = delete;
  Running& operator=(const Running&) = delete;
  ~Running();

  std::string output_so_far() const;
  Finished wait();
  Finished interrupt();
  Status signal(int number) { return process_.signal(number); }

 private:
  cli::Process::Streams streams_;
  cli::Process process_;
};

// Throws if the condition does not come to hold within a time that only a hang exceeds.
void wait_until(const std::string& what, const std::function<bool()>& condition);

// A plain TCP connection to a port of 127.0.0.1, and all that arrives until the other side closes it.
posix::Descriptor dial(const Address& address);
std::string read_to_end(const posix::Descriptor& connection);

inline bool contains(std::string_view text, std::string_view part) { return text.find(part) != text.npos; }

// A cluster of real processes in a temporary folder, driven through the `regrow` program. Nothing runs before
// `up`. Destruction ends the daemons and removes the folder.
class TestCluster {
 public:
  TestCluster();
  TestCluster(const TestCluster&) = delete;
  TestCluster& operator=(const TestCluster&) = delete;
  ~TestCluster();

  // A path beside the cluster's folder, for the test's own files.
  std::string scratch(const std::string& name) const { return root_ / name; }
  std::string folder() const { return scratch("db"); }
  cli::ClusterPaths paths() const { return cli::ClusterPaths(folder()); }
  Settings settings() const { return must(load_settings(paths().config())); }

  static std::string program_path(const std::string& name);
  // The first word names one of the built programs, or is an absolute path.
  Running start_program(Words command, ByteView input = {});
  // These run `regrow -c FOLDER ARGUMENTS...`.
  Running start(Words arguments, ByteView input = {});
  Finished run(const Words& arguments, ByteView input = {}) { return start(arguments, input).wait(); }
  // Gives standard output. Throws unless it succeeds.
  std::string must_run(const Words& arguments, ByteView input = {});

  // Starts the cluster, with a small pool.
  void up(const Words& settings = {});
  void down() { must_run({"down"}); }
  // For what holds only without a lease: the node answers alone, and halts when it loses its log.
  void go_local() { must_run({"set", "node.durability=local"}); }
  void kill(cli::Role role) const;
  void signal(cli::Role role, int number) const { must(paths().find_daemon(role).value().signal(number)); }
  pid_t pid(cli::Role role) const;

  client::Client connect(const client::Options& options = {}) const;
  client::NodeStatus node_status() const { return must(connect().status()); }

 private:
  std::filesystem::path root_;
  int programs_started_ = 0;
};

// A cluster that is up, with an empty table "t".
struct ServingCluster : TestCluster {
  ServingCluster() {
    up();
    must_run({"table", "create", "t"});
  }
};

}  // namespace regrow::test
