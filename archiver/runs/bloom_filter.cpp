#include "archiver/runs/bloom_filter.hpp"

#include <vector>

#include "archiver/log/limits.hpp"
#include "common/format/checksum.hpp"

namespace regrow::archiver {
namespace {

// About 1% false positives for each key.
constexpr std::size_t kBitsPerKey = 10;
constexpr std::uint32_t kProbes = 7;
// A range with more groups than this is not probed, because it would meet a false positive anyway.
constexpr std::uint64_t kMaxProbedGroups = 1024;

std::uint64_t group_key(std::uint64_t group) { return std::uint64_t{1} << 32 | group; }

std::uint64_t hash_of(std::uint64_t key) {
  return checksum({reinterpret_cast<const char*>(&key), sizeof key}, 0);
}

std::uint64_t bit_of(std::uint64_t hash, std::uint32_t probe, std::uint64_t bit_count) {
  const auto mixed = static_cast<std::uint32_t>(hash + probe * (hash >> 32));
  return mixed * bit_count >> 32;
}

}  // namespace

BloomFilter::BloomFilter(std::span<const PageId> pages) {
  std::vector<std::uint64_t> groups;
  for (const PageId page : pages) {
    if (groups.empty() || groups.back() != page.value / kGroupPages)
      groups.push_back(page.value / kGroupPages);
  }
  if (pages.empty()) return;
  bits_.resize(
      std::clamp<std::size_t>((pages.size() + groups.size()) * kBitsPerKey / 8, 8, kMaxBloomFilterBytes));
  for (const PageId page : pages) add(page.value);
  for (const std::uint64_t group : groups) add(group_key(group));
}

BloomFilter BloomFilter::from_bits(ByteView bits) {
  BloomFilter filter;
  filter.bits_ = bits;
  return filter;
}

bool BloomFilter::may_contain(PageRange pages) const {
  if (bits_.empty() || pages.empty()) return false;
  if (pages.size() == 1) return has(pages.begin.value);
  if (pages.size() / kGroupPages > kMaxProbedGroups) return true;
  for (std::uint64_t page = pages.begin.value; page < pages.end.value;) {
    const std::uint64_t group = page / kGroupPages;
    const std::uint64_t end = std::min<std::uint64_t>((group + 1) * kGroupPages, pages.end.value);
    if (has(group_key(group))) {
      for (; page < end; ++page) {
        if (has(page)) return true;
      }
    }
    page = end;
  }
  return false;
}

void BloomFilter::add(std::uint64_t key) {
  const std::uint64_t hash = hash_of(key);
  for (std::uint32_t probe = 0; probe < kProbes; ++probe) {
    const std::uint64_t bit = bit_of(hash, probe, bits_.size() * 8);
    bits_[bit / 8] = static_cast<char>(bits_[bit / 8] | 1 << bit % 8);
  }
}

bool BloomFilter::has(std::uint64_t key) const {
  const std::uint64_t hash = hash_of(key);
  for (std::uint32_t probe = 0; probe < kProbes; ++probe) {
    const std::uint64_t bit = bit_of(hash, probe, bits_.size() * 8);
    if ((bits_[bit / 8] & 1 << bit % 8) == 0) return false;
  }
  return true;
}

}  // namespace regrow::archiver
