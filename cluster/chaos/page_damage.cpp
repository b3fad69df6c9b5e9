#include "cluster/chaos/page_damage.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "common/base/limits.hpp"

namespace regrow::chaos {
namespace {

off_t offset_of(PageId page) { return static_cast<off_t>((std::uint64_t{page.value} + 1) * kPageBytes); }

bool is_zero(ByteView bytes) { return bytes.find_first_not_of('\0') == bytes.npos; }

void zero_some(Bytes& page, Random& random) {
  constexpr std::size_t kHalf = kPageBytes / 2;
  const bool first_half = random() % 2 == 0;
  if (first_half) std::fill_n(page.begin(), kHalf, '\0');
  if (!first_half && is_zero(ByteView(page).substr(kHalf))) std::fill_n(page.begin(), kHalf, '\0');
  if (!first_half || random() % 2 == 0) std::fill_n(page.begin() + kHalf, kHalf, '\0');
}

}  // namespace

Result<RawDataFile> RawDataFile::open(const std::string& path) {
  REGROW_LET(file, posix::open(path, O_RDWR));
  return RawDataFile(std::move(file), path);
}

Result<Bytes> RawDataFile::read(PageId page) const {
  // The node writes with direct I/O, so the kernel's cached copy of the page may be old.
  posix_fadvise(file_.get(), offset_of(page), kPageBytes, POSIX_FADV_DONTNEED);
  Bytes bytes(kPageBytes, '\0');
  if (posix::uninterrupted([&] { return pread(file_.get(), bytes.data(), bytes.size(), offset_of(page)); }) <
      0)
    return posix::failure("read", path_);
  return bytes;
}

Result<PageImages> RawDataFile::sample(std::size_t count, Random& random) const {
  constexpr std::size_t kDrawsPerPage = 16;
  const off_t pages = lseek(file_.get(), 0, SEEK_END) / static_cast<off_t>(kPageBytes) - 1;
  PageImages images;
  for (std::size_t draw = 0; pages > 0 && images.size() < count && draw < count * kDrawsPerPage; ++draw) {
    const PageId page{static_cast<std::uint32_t>(random() % pages)};
    REGROW_LET(image, read(page));
    if (!is_zero(image)) images.emplace(page, std::move(image));
  }
  if (images.empty()) return fail(Errc::not_found, "{} has no page to damage", path_);
  return images;
}

Result<PageImages> RawDataFile::outdated(const PageImages& images) const {
  PageImages differing;
  for (const auto& [page, image] : images) {
    REGROW_LET(current, read(page));
    if (current != image) differing.emplace(page, image);
  }
  return differing;
}

// Each page is synced at once, because a late write-back could overwrite a newer write by the node.
Status RawDataFile::write(const PageImages& images) const {
  for (const auto& [page, image] : images) {
    REGROW_TRY(posix::write_all(file_, path_, offset_of(page), image));
    if (fdatasync(file_.get()) != 0) return posix::failure("sync", path_);
  }
  return {};
}

Result<PageImages> RawDataFile::damage(Damage how, std::size_t count, Random& random) const {
  REGROW_LET(images, sample(count, random));
  // Each misplaced page gets the image of the previous page in the sample.
  Bytes carried = images.rbegin()->second;
  for (auto& [page, image] : images) {
    if (how == Damage::flipped) {
      const std::uint64_t bit = random() % (kPageBytes * 8);
      image[bit / 8] = static_cast<char>(image[bit / 8] ^ (1 << bit % 8));
    } else if (how == Damage::zeroed) {
      zero_some(image, random);
    } else {
      image.swap(carried);
    }
  }
  REGROW_TRY(write(images));
  return std::move(images);
}

}  // namespace regrow::chaos
