#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"

namespace regrow {

// Offsets, sizes and buffers of direct I/O are multiples of this.
inline constexpr std::size_t kIoAlignment = 4096;

// Owns uninitialised memory that is aligned for direct I/O. A large buffer takes no physical memory until it
// is touched.
class AlignedBuffer {
 public:
  AlignedBuffer() = default;
  explicit AlignedBuffer(std::size_t size);

  char* data() const { return data_.get(); }
  std::size_t size() const { return size_; }
  std::span<char> span() const { return {data(), size_}; }
  ByteView view() const { return {data(), size_}; }

 private:
  struct Free {
    void operator()(char* memory) const;
  };
  std::unique_ptr<char, Free> data_;
  std::size_t size_ = 0;
};

// An open file. Calls block, and may come from several threads at once. Errors name the path, and are
// no_space for a full disk and io otherwise.
class File {
 public:
  virtual ~File() = default;

  // Fills the buffers in order. Returns the bytes read, which are fewer only at the end of the file.
  virtual Result<std::size_t> read_scattered(std::uint64_t offset, std::span<const std::span<char>> into) = 0;
  // Only advice: begins to bring these bytes into the OS cache, and does not wait for them.
  virtual void read_ahead(std::uint64_t /*offset*/, std::size_t /*size*/) {}
  virtual Status write(std::uint64_t offset, ByteView bytes) = 0;
  // Makes the contents and the size durable. After one failure, every later sync fails (R9).
  virtual Status sync() = 0;
  virtual Result<std::uint64_t> size() = 0;
  virtual Status truncate(std::uint64_t size) = 0;
  // Fails if the path that was opened is gone, or now names another file.
  virtual Status check_path() = 0;
  virtual bool is_direct() const = 0;

  Result<std::size_t> read(std::uint64_t offset, std::span<char> into) {
    return read_scattered(offset, {&into, 1});
  }
};

struct OpenOptions {
  bool create = false;     // A new, empty file: already_exists if there is one.
  bool direct = false;     // Bypass the OS cache, where the file system allows.
  bool read_only = false;  // This works on a disk that takes no writes, too.
};

// An exclusive lock on a folder. It is held until this object is destroyed or the process ends.
class FolderLock {
 public:
  virtual ~FolderLock() = default;

  // Never 0, and never the same for two locks that are held at one time, on any hosts. So whoever holds a
  // lock knows that each earlier holder with this id has ended. It usually stays the same for a folder until
  // the host restarts, and a copy of the folder has another.
  virtual std::uint64_t id() const = 0;
};

struct FolderFacts {
  // The physical disks under the folder, each as "HOST/NAME". HOST is the same for all processes under one
  // running kernel, in containers too. Empty if they are not known.
  std::vector<std::string> disks;
  std::uint64_t free_bytes = UINT64_MAX;
};

// The port for the file system. The Ports own it. Safe from any thread. A missing path gives not_found. A
// new, renamed or removed name is durable only after sync_folder.
class Disk {
 public:
  virtual ~Disk() = default;

  virtual Result<std::shared_ptr<File>> open(const std::string& path, OpenOptions options) = 0;
  virtual Status rename(const std::string& from, const std::string& to) = 0;
  virtual Status remove(const std::string& path) = 0;
  // The names of its files and folders, sorted.
  virtual Result<std::vector<std::string>> list(const std::string& folder) = 0;
  // Makes the folder and its parents, durably. It is no error if the folder exists.
  virtual Status make_folder(const std::string& folder) = 0;
  virtual Status sync_folder(const std::string& folder) = 0;
  // Gives busy if another process holds the lock. Creates nothing.
  virtual Result<std::unique_ptr<FolderLock>> lock(const std::string& folder) = 0;
  // The facts of a folder, or of the place where it would be made. Fails if no file could be made there.
  virtual Result<FolderFacts> describe(const std::string& /*folder*/) { return FolderFacts{}; }
};

// Gives a finished file its final name, durably: sync, rename, sync the folder (R6).
Status publish(Disk& disk, File& file, const std::string& from, const std::string& to);

}  // namespace regrow
