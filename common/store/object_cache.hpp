#pragma once

#include <condition_variable>
#include <mutex>

#include "common/io/file_store.hpp"
#include "common/store/prefix.hpp"

namespace regrow {

// Reads files of the bucket through local copies, up to a bound. A file that was written here stays whole, in
// the cache's folder. Of any other it keeps the blocks that were read, in a file without a name, until the
// process ends. The file that was used longest ago goes first.
//
// Trouble with the disk only costs requests. Safe from any thread. The disk and the prefix must outlive it.
class ObjectCache {
 public:
  static constexpr std::uint64_t kBlockBytes = 64 * kKiB;

  // Removes all in the folder but copies of `files`.
  static Result<std::unique_ptr<ObjectCache>> open(Disk& disk, const std::string& folder,
                                                   const Prefix& prefix, std::uint64_t limit_bytes,
                                                   const std::vector<StoredFile>& files);
  ~ObjectCache();

  // The range is within the file, and not empty. Adjacent blocks take one request, and no block is fetched by
  // two at once. After a fetch has found the bucket out of reach, and until one succeeds, a read does not
  // wait for its own, so that it holds up none that the copies can serve.
  Result<Bytes> read(const StoredFile& file, std::uint64_t offset, std::size_t size);
  void read_ahead(const StoredFile& file, std::uint64_t offset, std::size_t size);
  // Never asks the bucket.
  Result<Bytes> read_whole_copy(const StoredFile& file, std::uint64_t offset, std::size_t size) {
    return copies_->read(file.local_name(), offset, size);
  }

  // Moves the whole file in from `path`. False if it stays there.
  bool keep(const StoredFile& file, const std::string& path);
  void drop(const StoredFile& file);
  void clear();
  // Another request has got through.
  void note_reach();
  std::uint64_t bytes() const;

 private:
  enum class Block : std::uint8_t { absent, fetching, present };
  struct Entry;
  struct Blocks {
    std::uint64_t begin = 0;
    std::uint64_t end = 0;
  };
  using Lock = std::unique_lock<std::mutex>;

  ObjectCache(Disk& disk, std::string folder, std::shared_ptr<FileStore> copies, const Prefix& prefix,
              std::uint64_t limit_bytes);

  // Null if the read is too large to be kept, or the disk takes no file.
  std::shared_ptr<Entry> use(const StoredFile& file, std::size_t read_bytes);
  // Gives whether they are present. They are not if the disk, or the object, is at fault.
  Result<bool> bring(const std::shared_ptr<Entry>& entry, Blocks wanted);
  // Marks the absent ones as being fetched, and gives them.
  std::vector<Blocks> reserve(Entry& entry, Blocks wanted);
  void begin_fetch(const std::shared_ptr<Entry>& entry, Blocks blocks);
  void end_fetch(Entry& entry, Blocks blocks, const Result<Bytes>& bytes);
  // These two unlock.
  void shrink_to(std::uint64_t limit_bytes, Lock& lock);
  void discard(const std::vector<std::shared_ptr<Entry>>& entries, Lock& lock);
  std::shared_ptr<Entry> take(const std::string& local_name);

  Disk& disk_;
  const std::string folder_;
  const std::shared_ptr<FileStore> copies_;
  const Prefix& prefix_;
  const std::uint64_t limit_bytes_;

  mutable std::mutex mutex_;
  std::condition_variable fetched_;
  std::map<std::string, std::shared_ptr<Entry>> entries_;  // By local name.
  std::uint64_t bytes_ = 0;
  std::uint64_t uses_ = 0;
  std::size_t fetches_ = 0;
  Status reach_;
};

}  // namespace regrow
