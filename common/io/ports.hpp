#pragma once

#include <chrono>
#include <memory>

#include "common/config/settings.hpp"
#include "common/io/disk.hpp"
#include "common/io/metadata.hpp"
#include "common/net/network.hpp"

namespace regrow {

using Duration = std::chrono::microseconds;
using Instant = std::chrono::time_point<std::chrono::steady_clock, Duration>;
using UtcTime = std::chrono::time_point<std::chrono::system_clock, Duration>;

class Bucket;

// All that a daemon knows of the world, real or simulated. Safe from any thread, and outlives the daemon.
class Ports {
 public:
  virtual ~Ports() = default;

  virtual Disk& disk() = 0;
  virtual Network& network() = 0;
  // Opens the map that is kept in the file `path`, and creates it if it is missing. Its folder must exist.
  virtual Result<std::shared_ptr<Metadata>> open_metadata(const std::string& path) = 0;
  // The bucket at store.url. It sends no request yet.
  virtual Result<std::shared_ptr<Bucket>> open_bucket(const Settings::Store& settings) = 0;

  virtual Instant now() = 0;  // Never goes back, and runs on while the machine is suspended.
  virtual UtcTime utc() = 0;  // May jump.
  virtual std::uint64_t random() = 0;

  // Ends the process, because going on could lose data. Under simulation it returns, and no actor of the
  // process runs again, so the caller must do nothing more.
  virtual void halt(const Error& reason) = 0;
};

using OpenBucket = Result<std::shared_ptr<Bucket>> (*)(const Settings::Store&);

// The ports of production. Without `network`, they get a network that has no key. `open_bucket` is a
// parameter so that only a program that uses a bucket need link to the S3 client.
std::unique_ptr<Ports> make_system_ports(std::unique_ptr<Network> network = nullptr,
                                         OpenBucket open_bucket = nullptr);

}  // namespace regrow
