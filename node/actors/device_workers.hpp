#pragma once

#include "node/actors/messages.hpp"
#include "node/base/data_file.hpp"

namespace regrow::node {

// The actors that read and write one data file. The storage actor owns this handle to them. Each file gets
// new workers, since workers that are stuck on a hanging disk never come back. Destroying the handle fences
// the file: its workers get no more work (R9).
class DeviceWorkers {
 public:
  DeviceWorkers(const Context& context, const std::shared_ptr<const DataFile>& file);
  DeviceWorkers(const DeviceWorkers&) = delete;
  DeviceWorkers& operator=(const DeviceWorkers&) = delete;
  ~DeviceWorkers();

  void read(ReadPages request);
  void write(WritePages request);
  void sync();

  // False for an answer of an earlier device, which must be dropped (R9).
  bool accept(const DeviceAnswer& answer);
  // Starts a probe. An error means that the device has not answered in time.
  Status on_tick();

 private:
  struct Worker {
    DeviceWorkerRef actor;
    std::size_t unanswered = 0;
    std::uint64_t silent_ticks = 0;
  };

  // Gives the least busy worker in [first, end), and counts one more request for that worker.
  const DeviceWorkerRef& choose(std::size_t first, std::size_t end);

  DeviceReady description_;
  std::vector<Worker> workers_;
  std::uint64_t least_bytes_ = 0;
};

}  // namespace regrow::node
