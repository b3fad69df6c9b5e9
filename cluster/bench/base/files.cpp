#include "cluster/bench/base/files.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "cluster/bench/base/waiting.hpp"
#include "common/base/posix.hpp"

namespace regrow::bench {
namespace fs = std::filesystem;
namespace {

bool is_immutable(const Path& file) {
  constexpr std::array kSuffixes{".run", ".img", ".manifest"};
  return std::find(kSuffixes.begin(), kSuffixes.end(), file.extension().string()) != kSuffixes.end();
}

// Writes from the source's cached pages straight to the disk. That takes a fraction of the CPU of a copy
// through the cache. Fails where the file system or the file's size does not allow direct I/O.
Status copy_directly(const Path& from, const Path& to) {
  constexpr std::size_t kChunkBytes = 32 * kMiB;
  REGROW_LET(source, posix::open(from, O_RDONLY));
  const off_t size = lseek(source.get(), 0, SEEK_END);
  if (size < 0) return posix::failure("measure", from);
  REGROW_LET(copy, posix::open(to, O_WRONLY | O_CREAT | O_EXCL | O_DIRECT));
  for (off_t offset = 0; offset < size; offset += kChunkBytes) {
    REGROW_TRY(unless_interrupted());
    const auto length = std::min(kChunkBytes, static_cast<std::size_t>(size - offset));
    void* chunk = mmap(nullptr, length, PROT_READ, MAP_SHARED | MAP_POPULATE, source.get(), offset);
    if (chunk == MAP_FAILED) return posix::failure("read", from);
    const Status written = posix::write_all(copy, to, offset, {static_cast<const char*>(chunk), length});
    munmap(chunk, length);
    REGROW_TRY(written);
  }
  if (fdatasync(copy.get()) != 0) return posix::failure("sync", to);
  return {};
}

}  // namespace

Status make_folder(const Path& folder) {
  std::error_code error;
  fs::create_directories(folder, error);
  if (error) return posix::failure("create the folder", folder, error.value());
  return {};
}

Status remove_folder(const Path& folder) {
  std::error_code error;
  fs::remove_all(folder, error);
  if (error) return posix::failure("remove", folder, error.value());
  return {};
}

Status write_file(const Path& file, std::string_view text) {
  REGROW_LET(descriptor, posix::open(file, O_WRONLY | O_CREAT | O_TRUNC));
  return posix::write_all(descriptor, file, 0, text);
}

std::vector<Path> files_in(const Path& folder) {
  std::vector<Path> files;
  std::error_code error;
  for (fs::recursive_directory_iterator entry(folder, error);
       !error && entry != fs::recursive_directory_iterator(); entry.increment(error)) {
    if (std::error_code gone; entry->is_regular_file(gone)) files.push_back(entry->path());
  }
  return files;
}

Status copy_durably(const Path& from, const Path& to) {
  constexpr std::size_t kChunkBytes = 32 * kMiB;
  REGROW_LET(source, posix::open(from, O_RDONLY));
  REGROW_LET(copy, posix::open(to, O_WRONLY | O_CREAT | O_EXCL));
  posix_fadvise(source.get(), 0, 0, POSIX_FADV_SEQUENTIAL);
  for (off_t offset = 0;;) {
    REGROW_TRY(unless_interrupted());
    const ssize_t sent =
        posix::uninterrupted([&] { return sendfile(copy.get(), source.get(), &offset, kChunkBytes); });
    if (sent < 0) return posix::failure("copy to", to);
    if (sent == 0) break;
    // Start the write-back now, so that it overlaps the reading even if the kernel would buffer the whole
    // file.
    sync_file_range(copy.get(), offset - sent, sent, SYNC_FILE_RANGE_WRITE);
  }
  if (fdatasync(copy.get()) != 0) return posix::failure("sync", to);
  return {};
}

Status duplicate_folder(const Path& from, const Path& to) {
  REGROW_TRY(make_folder(to));
  for (const Path& file : files_in(from)) {
    const Path twin = to / file.lexically_relative(from);
    REGROW_TRY(make_folder(twin.parent_path()));
    if ((is_immutable(file) && link(file.c_str(), twin.c_str()) == 0) || copy_directly(file, twin)) continue;
    unlink(twin.c_str());
    REGROW_TRY(copy_durably(file, twin));
  }
  return {};
}

Status sync_file_system(const Path& folder) {
  REGROW_LET(descriptor, posix::open(folder, O_RDONLY | O_DIRECTORY));
  if (syncfs(descriptor.get()) != 0) return posix::failure("sync the file system of", folder);
  return {};
}

void drop_page_cache(const Path& folder) {
  for (const Path& file : files_in(folder)) {
    // A daemon may have deleted the file since it was listed.
    if (const auto descriptor = posix::open(file, O_RDONLY))
      posix_fadvise(descriptor->get(), 0, 0, POSIX_FADV_DONTNEED);
  }
}

}  // namespace regrow::bench
