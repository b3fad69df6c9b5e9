#include "common/sim/inode.hpp"

#include <algorithm>

namespace regrow::sim {
namespace {

void put(Bytes& file, std::uint64_t offset, ByteView bytes) {
  if (bytes.empty()) return;
  if (file.size() < offset + bytes.size()) file.resize(offset + bytes.size());
  bytes.copy(file.data() + offset, bytes.size());
}

void apply(Bytes& file, std::uint64_t offset, const std::optional<Bytes>& bytes) {
  if (bytes) {
    put(file, offset, *bytes);
  } else {
    file.resize(offset);
  }
}

}  // namespace

void Inode::write(std::uint64_t offset, ByteView bytes) {
  put(cached_, offset, bytes);
  unsynced_.push_back({offset, Bytes(bytes)});
  entries.reset();
}

void Inode::truncate(std::uint64_t size) {
  cached_.resize(size);
  unsynced_.push_back({size, std::nullopt});
  entries.reset();
}

void Inode::sync() {
  for (const Change& change : unsynced_) apply(durable_, change.offset, change.bytes);
  unsynced_.clear();
}

// Each change is kept or lost by its own choice. That models reordering, since a later change may survive
// while an earlier change does not.
void Inode::lose_power(Random& random) {
  if (random.one_in(4)) unsynced_.clear();
  for (const Change& change : unsynced_) {
    if (random.one_in(3)) continue;
    if (change.bytes && random.one_in(2)) {
      tear(change, random);
    } else {
      apply(durable_, change.offset, change.bytes);
    }
  }
  unsynced_.clear();
  cached_ = durable_;
}

void Inode::tear(const Change& change, Random& random) {
  const ByteView bytes = *change.bytes;
  // The new size may reach the medium without the data, which then reads as zeroes.
  if (random.one_in(2)) durable_.resize(std::max(durable_.size(), change.offset + bytes.size()));
  for (std::size_t at = 0; at < bytes.size();) {
    const ByteView sector = bytes.substr(at, kSectorBytes - (change.offset + at) % kSectorBytes);
    if (random.one_in(2)) put(durable_, change.offset + at, sector);
    at += sector.size();
  }
}

void Inode::damage(std::uint64_t offset, ByteView bytes) {
  write(offset, bytes);
  put(durable_, offset, bytes);
}

void Inode::cut(std::uint64_t size) {
  truncate(size);
  durable_.resize(size);
}

}  // namespace regrow::sim
