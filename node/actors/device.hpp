#pragma once

#include "node/actors/messages.hpp"
#include "node/base/data_file.hpp"

namespace regrow::node {

// The actors that read and write one data file, as the storage actor sees them. Each file gets new ones,
// since those of a disk that hangs never come back. Destroying it fences the file: they are given no more
// work.
class Device {
 public:
  Device(const Context& context, const std::shared_ptr<const DataFile>& file);
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;
  ~Device();

  void read(ReadPages request);
  void write(WritePages request);
  void sync();

  // False for the answer of an earlier device, which must be dropped.
  bool accept(const DeviceAnswer& answer);
  // Starts a probe. An error means that the device has not answered in time.
  Status on_tick();

 private:
  struct Worker {
    DeviceWorkerRef actor;
    std::size_t unanswered = 0;
    std::uint64_t silent_ticks = 0;
  };

  // The least busy of these workers, which is then counted as having one more request.
  const DeviceWorkerRef& choose(std::size_t first, std::size_t end);

  DeviceReady description_;
  std::vector<Worker> workers_;
  std::uint64_t least_bytes_ = 0;
};

}  // namespace regrow::node
