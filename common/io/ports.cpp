#include "common/io/ports.hpp"

#include <sys/random.h>
#include <unistd.h>

#include <ctime>

#include "common/base/posix.hpp"
#include "common/io/lmdb_metadata.hpp"
#include "common/io/posix_disk.hpp"
#include "common/net/zmq_network.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

// The ports of production: the machine's own disk, clock and randomness.
class SystemPorts final : public Ports {
 public:
  SystemPorts(std::unique_ptr<Network> network, OpenBucket open_bucket)
      : network_(std::move(network)), open_bucket_(open_bucket) {}

  Disk& disk() override { return *disk_; }
  Network& network() override { return *network_; }
  Result<std::shared_ptr<Metadata>> open_metadata(const std::string& path) override {
    return open_lmdb_metadata(path);
  }
  Result<std::shared_ptr<Bucket>> open_bucket(const Settings::Store& settings) override {
    REGROW_ASSERT(open_bucket_ != nullptr);
    return open_bucket_(settings);
  }

  // R14: steady_clock is CLOCK_MONOTONIC, which stands still while the machine is suspended. A node would
  // wake with a lease that the daemons saw lapse long ago.
  Instant now() override {
    timespec time{};
    const int failed = clock_gettime(CLOCK_BOOTTIME, &time);
    REGROW_ASSERT(failed == 0);
    return Instant(std::chrono::seconds(time.tv_sec) +
                   std::chrono::duration_cast<Duration>(std::chrono::nanoseconds(time.tv_nsec)));
  }
  UtcTime utc() override { return std::chrono::time_point_cast<Duration>(std::chrono::system_clock::now()); }

  std::uint64_t random() override {
    std::uint64_t value = 0;
    const ssize_t count = posix::uninterrupted([&] { return getrandom(&value, sizeof value, 0); });
    REGROW_ASSERT(count == sizeof value);
    return value;
  }

  void halt(const Error& reason) override {
    log::error("halting: {}", reason.message);
    _exit(1);
  }

 private:
  std::unique_ptr<Disk> disk_ = make_posix_disk();
  std::unique_ptr<Network> network_;
  OpenBucket open_bucket_;
};

}  // namespace

std::unique_ptr<Ports> make_system_ports(std::unique_ptr<Network> network, OpenBucket open_bucket) {
  return std::make_unique<SystemPorts>(network ? std::move(network) : make_zmq_network(), open_bucket);
}

}  // namespace regrow
