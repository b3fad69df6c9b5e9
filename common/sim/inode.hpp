#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/sim/random.hpp"

namespace regrow::sim {

// A simulated file, in two versions: what the OS cache has, and what the medium has. A MemoryDisk and the
// file's open handles share it.
class Inode {
 public:
  static constexpr std::size_t kSectorBytes = 512;

  const Bytes& contents() const { return cached_; }
  // What would be left for certain if the power went.
  const Bytes& medium() const { return durable_; }

  void write(std::uint64_t offset, ByteView bytes);
  void truncate(std::uint64_t size);
  void sync();
  // As on Linux after a failed sync: what was not synced stays readable, but no later sync writes it.
  void fail_sync() { unsynced_.clear(); }
  void lose_power(Random& random);

  // Faults from outside the process. They reach the medium without syncing anything else.
  void damage(std::uint64_t offset, ByteView bytes);
  void cut(std::uint64_t size);

  std::string path;  // Empty once it has no name.
  // Set if the file holds a metadata map. A write to the file ruins the map.
  std::optional<std::map<Bytes, Bytes>> entries;

 private:
  struct Change {
    std::uint64_t offset;
    std::optional<Bytes> bytes;  // None truncates at the offset.
  };

  void tear(const Change& change, Random& random);

  Bytes cached_;
  Bytes durable_;
  std::vector<Change> unsynced_;
};

}  // namespace regrow::sim
