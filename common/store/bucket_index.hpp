#pragma once

// store.lmdb says what a daemon has in the bucket, and what it has yet to do there. Numbers are varints, and
// a file is its epoch, serial, size and sized name.
//
//   "owner"          the format version, the sized URL, and the other fields of Owner in their order
//   "serial"         the highest serial that may have reached the bucket
//   "file/" NAME     a file that is in the bucket; then, if it is a small one, the u64 checksum of its
//                    contents, and those
//   "task/" NUMBER   u64, big-endian: 1 to remove a file or 0 to upload it, and the file

#include <deque>
#include <mutex>

#include "common/io/metadata.hpp"
#include "common/store/prefix.hpp"

namespace regrow {

// A daemon's own record of its files in the bucket, and the queue of uploads and removals that it has yet to
// make. Its BucketStore owns it. Each change is durable before a reader can see it. Safe from any thread, and
// a reader never waits for the disk.
class BucketIndex {
 public:
  // This folder's hold on its prefix.
  struct Owner {
    std::string url;
    Claim claim;                   // Its epoch is 0 until a claim has succeeded.
    std::uint64_t next_token = 0;  // The token of a newer claim that may have been written.
    bool is_taking_over = false;   // A takeover is unfinished, and must begin again.

    bool is_established() const { return claim.epoch > 0 && !is_taking_over; }
  };

  // A file that is in the bucket.
  struct Kept {
    StoredFile file;
    std::shared_ptr<const Bytes> contents;  // Null unless the file is small.
    bool is_missing = false;                // The last listing lacked it. Not stored.
    bool is_distrusted = false;             // It is read only from the bucket. Not stored.
  };

  // An upload or a removal that waits. Tasks are done in the order of their numbers.
  struct Task {
    std::uint64_t number = 0;  // From 1, and rising while any is left.
    bool removes = false;
    StoredFile file;  // For a removal, only its name counts.
  };

  static Result<std::unique_ptr<BucketIndex>> open(std::shared_ptr<Metadata> records);

  Owner owner() const;
  Status save_owner(const Owner& owner);
  // Replaces everything in the index. `serial` is the highest serial in the bucket, and `uploads` become
  // tasks with the serials after it.
  Status reset(const Owner& owner, std::uint64_t serial, const std::vector<Kept>& files,
               std::vector<StoredFile> uploads);

  std::uint64_t new_serial();
  // Call it just before a file is uploaded, and no sooner. A file in the bucket with a higher serial than the
  // saved one then proves that this folder is an old copy.
  Status save_serial(std::uint64_t serial);
  std::uint64_t saved_serial() const;

  // Gives the tasks their numbers, and queues them durably.
  Status add_tasks(std::vector<Task> tasks);
  // The first `count` tasks are done. `uploaded` is now in the bucket, with or without a task.
  Status finish(std::size_t count, std::optional<Kept> uploaded);
  // set_missing and distrust change nothing if another version has the name by now.
  void set_missing(const StoredFile& file, bool is_missing);
  void distrust(const StoredFile& file);

  // A file as it will be once the tasks are done. Its epoch is 0 while it waits.
  std::optional<Kept> find(const std::string& name) const;
  std::vector<StoredFile> list(std::string_view suffix) const;
  // Files as the bucket has them now, before the tasks. Files that are marked as missing are included.
  std::optional<Kept> find_kept(const std::string& name) const;
  std::vector<Kept> list_kept(std::string_view suffix) const;

  std::vector<Task> first_tasks(std::size_t most) const;
  // The number of the last task for a name with this suffix, or 0.
  std::uint64_t last_task(std::string_view suffix) const;
  std::uint64_t last_task_for(const std::string& name) const;
  bool is_done(std::uint64_t task) const;
  std::uint64_t pending_bytes() const;

 private:
  explicit BucketIndex(std::shared_ptr<Metadata> records) : records_(std::move(records)) {}

  Status load();
  void push(Task task);

  std::shared_ptr<Metadata> records_;
  std::mutex writing_;  // Held from before a commit until readers can see it. Taken before mutex_.
  mutable std::mutex mutex_;
  Owner owner_;
  std::uint64_t serial_ = 0;
  std::uint64_t saved_serial_ = 0;
  std::uint64_t last_number_ = 0;
  std::uint64_t pending_bytes_ = 0;
  std::map<std::string, Kept> kept_;
  std::deque<Task> tasks_;
  std::map<std::string, const Task*> last_tasks_;  // By name.
};

}  // namespace regrow
