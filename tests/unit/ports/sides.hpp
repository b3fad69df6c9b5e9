#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <tuple>
#include <vector>

#include "common/sim/world.hpp"
#include "tests/support/results.hpp"

// The real and the simulated side of the ports, behind one shape, so that each contract is tested on both.
namespace regrow::test {

class ScratchFolder {
 public:
  ScratchFolder();
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder();

  const std::string& path() const { return path_; }

 private:
  std::string path_;
};

class RealSide {
 public:
  RealSide();
  ~RealSide();

  Ports& ports() { return *ports_; }
  ActorRuntime& runtime();
  void end_runtime();
  const std::string& folder() const { return folder_.path(); }
  static std::string free_address();
  static bool wait_until(const std::function<bool()>& condition);

 private:
  ScratchFolder folder_;
  std::unique_ptr<Ports> ports_ = make_system_ports();
  std::unique_ptr<ActorRuntime> runtime_;
};

class SimulatedSide {
 public:
  SimulatedSide() { must(process_.disk().make_folder(folder_)); }

  Ports& ports() { return process_.ports(); }
  ActorRuntime& runtime() { return process_.runtime(); }
  void end_runtime() { process_.kill(); }
  const std::string& folder() const { return folder_; }
  std::string free_address() { return "tcp://machine:" + std::to_string(++last_port_); }
  bool wait_until(const std::function<bool()>& condition) { return world_.run_until(condition); }

 private:
  sim::World world_{1};
  sim::Process& process_ = world_.add_process("machine");
  std::string folder_ = "/scratch";
  int last_port_ = 0;
};

using Sides = std::tuple<RealSide, SimulatedSide>;

// What other threads have produced.
template <class T>
class Collected {
 public:
  void add(T item) {
    const std::lock_guard lock(mutex_);
    items_.push_back(std::move(item));
  }
  std::size_t size() const {
    const std::lock_guard lock(mutex_);
    return items_.size();
  }
  std::vector<T> items() const {
    const std::lock_guard lock(mutex_);
    return items_;
  }

 private:
  mutable std::mutex mutex_;
  std::vector<T> items_;
};

Bytes read_file(Disk& disk, const std::string& path);
std::shared_ptr<File> create_file(Disk& disk, const std::string& path, ByteView contents);

template <class T>
bool mentions(const Result<T>& result, std::string_view text) {
  return !result && result.error().message.find(text) != std::string::npos;
}

}  // namespace regrow::test
