// The calls of BucketStore that change the bucket.

#include <algorithm>

#include "common/store/bucket_store.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

using namespace std::chrono_literals;

constexpr Duration kIdlePause = 50ms;
constexpr Duration kRetryPause = 500ms;
// An idle daemon checks its claim this often, to learn that it has been replaced, or that the bucket is out
// of reach.
constexpr Duration kCheckInterval = 5s;
constexpr std::size_t kMaxRemovals = 1000;

std::string_view suffix_of(std::string_view name) { return name.substr(name.rfind('.') + 1); }

}  // namespace

Duration BucketStore::work() {
  const Result<bool> was_busy = do_next();
  if (!was_busy && was_busy.error().code == Errc::no_space) cache_->clear();
  const std::lock_guard lock(mutex_);
  if (!was_busy && health_) log::error("cannot upload: {}", was_busy.error().message);
  if (was_busy && !health_) log::info("uploading to {} again", prefix_.url());
  health_ = was_busy.map([](bool) {});
  return !was_busy ? kRetryPause : *was_busy ? Duration() : kIdlePause;
}

Result<bool> BucketStore::do_next() {
  REGROW_TRY(check_not_fenced());
  if (!has_epoch_) return resume().map([] { return true; });
  audit_if_due();
  const Instant now = ports_.now();

  const std::vector<Task> first = index_->first_tasks(1);
  const auto is_held_back = [&](const Task& task) {
    return layout_.holds_back && !task.removes && task.number > released_;
  };
  const bool is_idle = first.empty() || is_held_back(first.front());
  if (is_idle && now < next_check_ && health()) return false;
  next_check_ = now + kCheckInterval;
  REGROW_TRY(check_claim());
  if (!is_idle && !first.front().removes) REGROW_TRY(upload_task(first.front()));
  REGROW_TRY(remove_replaced());
  if (!is_idle && first.front().removes) REGROW_TRY(remove_next());
  return !is_idle;
}

// The caller has just checked the claim. It is checked again after the upload, which counts only if no
// successor has come meanwhile: a successor may have listed the prefix without this file (R13).
Status BucketStore::upload(StoredFile file, const Bucket::Source& source, bool is_task) {
  if (!may_upload_) REGROW_TRY(check_partner_encryption(false));
  may_upload_ = true;
  file.epoch = index_->owner().claim.epoch;
  BucketIndex::Kept kept{file};
  if (is_small(file)) {
    REGROW_LET(contents, source(0, file.size));
    kept.contents = std::make_shared<const Bytes>(std::move(contents));
  }
  REGROW_TRY(index_->save_serial(file.serial));
  REGROW_TRY(prefix_.bucket().put(prefix_.key_of(file), file.size, source));
  REGROW_TRY(check_claim());
  const std::optional<BucketIndex::Kept> replaced = index_->find_kept(file.name);
  REGROW_TRY(index_->finish(is_task ? 1 : 0, kept));

  if (is_task) {
    const std::optional<BucketIndex::Kept> latest = index_->find(file.name);
    const bool is_copied =
        !kept.contents && latest && latest->file == file && cache_->keep(file, outbox_path(file));
    // If this fails, the next start removes the file.
    if (!is_copied) static_cast<void>(outbox_->remove(file.local_name()));
    outbox_->distrust(file.local_name());
  }
  if (!replaced) return {};
  cache_->drop(replaced->file);
  const std::lock_guard lock(mutex_);
  replaced_keys_.push_back(prefix_.key_of(replaced->file));
  return {};
}

// `removing_` is held.
Status BucketStore::remove_or_disown(const std::vector<std::string>& keys,
                                     const std::vector<StoredFile>& leaving) {
  const Status removed = prefix_.bucket().remove(keys);
  if (removed) return {};
  REGROW_TRY(disown(leaving));
  const std::lock_guard lock(mutex_);
  if (!findings_.refused_removal)
    log::warning("going on, and trying again later: {}", removed.error().message);
  findings_.refused_removal = removed.error();
  return {};
}

// Removes the replaced versions of files. That must come before any other removal: if a file's current
// version went first, a successor would take an old version for current.
Status BucketStore::remove_replaced() {
  const std::lock_guard removing(removing_);
  std::unique_lock lock(mutex_);
  const std::vector<std::string> keys = replaced_keys_;
  lock.unlock();
  if (keys.empty()) return {};
  REGROW_TRY(remove_or_disown(keys, {}));
  lock.lock();
  std::erase_if(replaced_keys_, [&](const std::string& key) { return std::ranges::count(keys, key) > 0; });
  return {};
}

// If the file is lost from the outbox, all later tasks wait. Skipping it would give the bucket a state that
// the folder never had.
Status BucketStore::upload_task(const Task& task) {
  const auto read = [&](std::uint64_t offset, std::size_t size) -> Result<Bytes> {
    Result<Bytes> bytes = outbox_->read(task.file.local_name(), offset, size);
    if (bytes) return bytes;
    return fail(
        Errc::io,
        "{}; put the file back, or empty {} and take over from the bucket with `regrow up DIR --from {}`",
        bytes.error().message, folder_, index_->owner().url);
  };
  return upload(task.file, read, true);
}

Status BucketStore::upload_directly(const std::string& name, ByteView bytes) {
  const std::lock_guard uploading(uploading_directly_);
  if (!has_epoch_) return health().and_then([] { return Status(fail(Errc::unavailable, "it is starting")); });
  REGROW_TRY(check_claim());
  const StoredFile file{.serial = index_->new_serial(), .name = name, .size = bytes.size()};
  return upload(file, source_of(bytes), false);
}

// A write that lands after a successor's claim can replace the successor's hint, but only by an older one.
Status BucketStore::put_hint(const std::string& name, ByteView bytes) {
  REGROW_TRY(health());
  {
    const std::lock_guard uploading(uploading_directly_);
    if (!has_epoch_) return fail(Errc::unavailable, "{} is being claimed", prefix_.url());
    REGROW_TRY(check_claim());
  }
  return prefix_.bucket().put(prefix_.hint_key(name), bytes.size(), source_of(bytes));
}

// Consecutive removals of one kind of file go in one request. Their order among themselves does not matter.
Status BucketStore::remove_next() {
  const std::lock_guard removing(removing_);
  const std::vector<Task> tasks = index_->first_tasks(kMaxRemovals);
  std::size_t count = 0;
  std::vector<StoredFile> files;
  std::vector<std::string> keys;
  for (const Task& task : tasks) {
    if (!task.removes || suffix_of(task.file.name) != suffix_of(tasks.front().file.name)) break;
    ++count;
    if (const auto kept = index_->find_kept(task.file.name))
      keys.push_back(prefix_.key_of(files.emplace_back(kept->file)));
  }
  if (!keys.empty()) REGROW_TRY(remove_or_disown(keys, files));
  REGROW_TRY(index_->finish(count, std::nullopt));
  for (const StoredFile& file : files) cache_->drop(file);
  return {};
}

}  // namespace regrow
