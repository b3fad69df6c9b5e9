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

// Each change is durable before it shows. Safe from any thread, and a reader never waits for the disk.
class BucketIndex {
 public:
  struct Owner {
    std::string url;
    Claim claim;                   // Of epoch 0 until one has stood.
    std::uint64_t next_token = 0;  // Of a claim that may have been written since.
    bool is_arriving = false;      // A takeover is unfinished, and must begin again.

    bool is_settled() const { return claim.epoch > 0 && !is_arriving; }
  };

  struct Kept {
    StoredFile file;
    std::shared_ptr<const Bytes> contents;  // Null unless it is small.
    bool is_missing = false;                // The last listing lacked it. Not stored.
    bool is_distrusted = false;             // It is read only from the bucket. Not stored.
  };

  struct Task {
    std::uint64_t number = 0;  // From 1, and rising while any is left.
    bool removes = false;
    StoredFile file;  // For a removal, only its name counts.
  };

  static Result<std::unique_ptr<BucketIndex>> open(std::shared_ptr<Metadata> records);

  Owner owner() const;
  Status save_owner(const Owner& owner);
  // Replaces all. `serial` is the highest in the bucket, and `uploads` are given the next ones.
  Status reset(const Owner& owner, std::uint64_t serial, const std::vector<Kept>& files,
               std::vector<StoredFile> uploads);

  std::uint64_t new_serial();
  // Before a file goes to the bucket, and no sooner: a higher one there shows that this is an old copy.
  Status save_serial(std::uint64_t serial);
  std::uint64_t saved_serial() const;

  // Gives them their numbers.
  Status add_tasks(std::vector<Task> tasks);
  // The first `count` tasks are done. `uploaded` is now in the bucket, with or without a task.
  Status finish(std::size_t count, std::optional<Kept> uploaded);
  // These two change nothing if another version has the name by now.
  void set_missing(const StoredFile& file, bool is_missing);
  void distrust(const StoredFile& file);

  // A file as it will be once the tasks are done. Its epoch is 0 while it waits.
  std::optional<Kept> find(const std::string& name) const;
  std::vector<StoredFile> list(std::string_view suffix) const;
  // As the bucket has them now, the missing ones included.
  std::optional<Kept> find_kept(const std::string& name) const;
  std::vector<Kept> list_kept(std::string_view suffix) const;

  std::vector<Task> first_tasks(std::size_t most) const;
  // The number of the last that concerns a name with this ending, or 0.
  std::uint64_t last_task(std::string_view suffix) const;
  std::uint64_t last_task_for(const std::string& name) const;
  bool is_done(std::uint64_t task) const;
  std::uint64_t pending_bytes() const;

 private:
  explicit BucketIndex(std::shared_ptr<Metadata> records) : records_(std::move(records)) {}

  Status load();
  void push(Task task);

  std::shared_ptr<Metadata> records_;
  std::mutex writing_;  // Held from before a commit until it shows.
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
