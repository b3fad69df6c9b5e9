#include "common/io/disk.hpp"

#include <sys/mman.h>

#include <cstdlib>
#include <new>

#include "common/base/posix.hpp"

namespace regrow {

AlignedBuffer::AlignedBuffer(std::size_t size) : size_(size) {
  constexpr std::size_t kHugePageBytes = 2 * kMiB;
  constexpr std::size_t kLargeBytes = 4 * kHugePageBytes;
  const bool is_large = size >= kLargeBytes;
  void* memory = nullptr;
  if (posix_memalign(&memory, is_large ? kHugePageBytes : kIoAlignment, size) != 0) throw std::bad_alloc();
  data_.reset(static_cast<char*>(memory));
  // Only advice: without huge pages it is slower, and no less correct.
  if (is_large) madvise(memory, size, MADV_HUGEPAGE);
}

void AlignedBuffer::Free::operator()(char* memory) const { std::free(memory); }

Status publish(Disk& disk, File& file, const std::string& from, const std::string& to) {
  REGROW_TRY(file.sync());
  REGROW_TRY(disk.rename(from, to));
  return disk.sync_folder(posix::parent_folder(to));
}

}  // namespace regrow
