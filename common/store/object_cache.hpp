#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>

#include "common/io/file_store.hpp"
#include "common/store/prefix.hpp"

namespace regrow {

// Reads files of the bucket through local copies, up to a bound on their size. A file that this daemon wrote
// stays whole, in the cache's folder. For any other file, the cache keeps the blocks that were read, in a
// sparse file without a name, until the process ends. The least recently used file is evicted first.
//
// A failure of the local disk only costs more requests to the bucket. A BucketStore owns the cache, which is
// safe from any thread. The disk and the prefix must outlive it.
class ObjectCache {
 public:
  static constexpr std::uint64_t kBlockBytes = 64 * kKiB;

  // Removes everything in the folder except copies of `files`.
  static Result<std::unique_ptr<ObjectCache>> open(Disk& disk, const std::string& folder,
                                                   const Prefix& prefix, std::uint64_t limit_bytes,
                                                   const std::vector<StoredFile>& files);
  ~ObjectCache();

  // The range must be within the file, and not empty. Adjacent blocks take one request, and no block is
  // fetched twice at the same time. Once a fetch has found the bucket out of reach, and until a fetch
  // succeeds, a read that needs the bucket fails at once. So it does not hold up the reads that local copies
  // can serve.
  Result<Bytes> read(const StoredFile& file, std::uint64_t offset, std::size_t size);
  void read_ahead(const StoredFile& file, std::uint64_t offset, std::size_t size);
  // Marks the absent blocks as wanted. Wanted blocks are fetched a piece of 2 MiB at a time, and only while
  // few other fetches run. A read that needs a wanted block does not wait for its turn, but fetches its piece
  // at once. So a burst of small reads takes few requests. In all, half of the cache's size is prefetched.
  void prefetch(const StoredFile& file, std::uint64_t offset, std::size_t size);
  std::uint64_t prefetch_room() const;
  // Never asks the bucket.
  Result<Bytes> read_whole_copy(const StoredFile& file, std::uint64_t offset, std::size_t size) {
    return copies_->read(file.local_name(), offset, size);
  }

  // Moves the whole file in from `path`. False if the file stays at `path`.
  bool keep(const StoredFile& file, const std::string& path);
  void drop(const StoredFile& file);
  void clear();
  // Call it when some other request has reached the bucket, so that reads wait for their fetches again.
  void note_reach();
  std::uint64_t bytes() const;

 private:
  enum class Block : std::uint8_t { absent, wanted, fetching, present };
  struct Entry;
  struct Blocks {
    std::uint64_t begin = 0;
    std::uint64_t end = 0;
  };
  // A block with which a prefetch begins, if the block is still wanted when its turn comes.
  struct Wish {
    std::weak_ptr<Entry> entry;
    std::uint64_t block = 0;
  };
  using Lock = std::unique_lock<std::mutex>;

  ObjectCache(Disk& disk, std::string folder, std::shared_ptr<FileStore> copies, const Prefix& prefix,
              std::uint64_t limit_bytes);

  // The file's entry, which is made if need be. Null if the read is too large to be kept, or the disk takes
  // no file.
  std::shared_ptr<Entry> use(const StoredFile& file, std::size_t read_bytes);
  // Fetches the blocks that are absent. False if they could not be stored, or the object is at fault.
  Result<bool> bring(const std::shared_ptr<Entry>& entry, Blocks wanted);
  // Marks the blocks that nobody fetches yet as being fetched, and gives them. A wanted block takes its piece
  // along.
  std::vector<Blocks> reserve(Entry& entry, Blocks wanted);
  void begin_fetch(const std::shared_ptr<Entry>& entry, Blocks blocks);
  void end_fetch(Entry& entry, Blocks blocks, const Result<Bytes>& bytes);
  void grant_wishes(Lock& lock);
  // shrink_to and discard release the lock.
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
  std::uint64_t prefetch_room_ = limit_bytes_ / 2;
  std::deque<Wish> wishes_;
  bool is_granting_ = false;
};

}  // namespace regrow
