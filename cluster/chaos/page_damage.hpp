#pragma once

#include <cstdint>
#include <map>
#include <random>
#include <string>

#include "common/base/ids.hpp"
#include "common/base/posix.hpp"

namespace regrow::chaos {

using Random = std::mt19937_64;
using PageImages = std::map<PageId, Bytes>;

enum class Damage : std::uint8_t {
  flipped,    // One bit is flipped.
  zeroed,     // The whole page, or one half, is zeroed.
  misplaced,  // Another page stands in its place.
};

// The data file of a running node, opened without the node's knowledge in order to damage it. Page n is at
// byte (n + 1) * 8 KiB.
class RawDataFile {
 public:
  static Result<RawDataFile> open(const std::string& path);

  // Up to `count` pages that are in use, chosen at random.
  Result<PageImages> sample(std::size_t count, Random& random) const;
  // The images that differ from what the file holds now.
  Result<PageImages> outdated(const PageImages& images) const;
  Status write(const PageImages& images) const;

  // Damages up to `count` pages, and returns what they now hold.
  Result<PageImages> damage(Damage how, std::size_t count, Random& random) const;

 private:
  RawDataFile(posix::Descriptor file, std::string path) : file_(std::move(file)), path_(std::move(path)) {}

  Result<Bytes> read(PageId page) const;

  posix::Descriptor file_;
  std::string path_;
};

}  // namespace regrow::chaos
