#include "common/store/bucket_index.hpp"

#include <algorithm>

#include "common/format/checksum.hpp"
#include "common/format/file_header.hpp"

namespace regrow {
namespace {

using Change = Metadata::Change;

constexpr ByteView kOwnerKey = "owner";
constexpr ByteView kSerialKey = "serial";
constexpr ByteView kFilePrefix = "file/";
constexpr ByteView kTaskPrefix = "task/";

void append_file(Bytes& out, const StoredFile& file) {
  for (const std::uint64_t number : {file.epoch, file.serial, file.size}) append_varint(out, number);
  append_sized(out, file.name);
}

StoredFile read_file(ByteReader& in) {
  StoredFile file{in.varint(), in.varint()};
  file.size = in.varint();
  file.name = in.sized();
  return file;
}

Bytes file_key(const std::string& name) { return Bytes(kFilePrefix) + name; }

Bytes task_key(std::uint64_t number) {
  Bytes key(kTaskPrefix);
  append_ordered(key, number);
  return key;
}

Change record_of(const BucketIndex::Owner& owner) {
  Bytes value;
  append_varint(value, kFormatVersion);
  append_sized(value, owner.url);
  for (const std::uint64_t number : {owner.claim.epoch, owner.claim.token, owner.next_token})
    append_varint(value, number);
  append_varint(value, owner.is_taking_over ? 1 : 0);
  return {Bytes(kOwnerKey), value};
}

Change record_of(const BucketIndex::Kept& kept) {
  Bytes value;
  append_file(value, kept.file);
  if (kept.contents) {
    append_fixed(value, checksum(*kept.contents, 0));
    value += *kept.contents;
  }
  return {file_key(kept.file.name), value};
}

Change record_of(const BucketIndex::Task& task) {
  Bytes value(1, task.removes ? 1 : 0);
  append_file(value, task.file);
  return {task_key(task.number), value};
}

Change serial_record(std::uint64_t serial) {
  Bytes value;
  append_varint(value, serial);
  return {Bytes(kSerialKey), value};
}

}  // namespace

Result<std::unique_ptr<BucketIndex>> BucketIndex::open(std::shared_ptr<Metadata> records) {
  std::unique_ptr<BucketIndex> index(new BucketIndex(std::move(records)));
  REGROW_TRY(index->load());
  return index;
}

Status BucketIndex::load() {
  REGROW_LET(records, records_->scan(""));
  // The version is checked before any other record is read, since a later release's records would look
  // damaged.
  for (const auto& [key, value] : records) {
    if (key == kOwnerKey && ByteReader(value).varint() > kFormatVersion)
      return fail(Errc::invalid_argument, "it is from a later release; upgrade Regrow");
  }
  const std::lock_guard lock(mutex_);
  kept_.clear();
  tasks_.clear();
  last_tasks_.clear();
  pending_bytes_ = 0;
  for (const auto& [key, value] : records) {
    ByteReader in(value);
    if (key == kOwnerKey) {
      in.varint();  // The version.
      owner_ = {std::string(in.sized()), {in.varint(), in.varint()}, in.varint(), in.varint() != 0};
    } else if (key == kSerialKey) {
      saved_serial_ = in.varint();
      serial_ = std::max(serial_, saved_serial_);
    } else if (key.starts_with(kFilePrefix)) {
      Kept kept{read_file(in)};
      // Contents that have rotted are read from the bucket instead, and never replace what is there.
      if (!in.at_end()) {
        const auto expected = in.fixed<std::uint64_t>();
        if (checksum(in.rest(), 0) == expected) kept.contents = std::make_shared<const Bytes>(in.rest());
      }
      kept_[kept.file.name] = kept;
    } else if (key.starts_with(kTaskPrefix)) {
      const auto ordered = ByteReader(ByteView(key).substr(kTaskPrefix.size())).fixed<std::uint64_t>();
      push({__builtin_bswap64(ordered), in.varint() != 0, read_file(in)});
    }
    if (!in.ok()) return fail(Errc::corrupt, "a record of it is malformed");
  }
  return {};
}

void BucketIndex::push(Task task) {
  last_number_ = task.number;
  serial_ = std::max(serial_, task.file.serial);
  pending_bytes_ += task.file.size;
  const Task& added = tasks_.emplace_back(std::move(task));
  last_tasks_[added.file.name] = &added;
}

BucketIndex::Owner BucketIndex::owner() const {
  const std::lock_guard lock(mutex_);
  return owner_;
}

Status BucketIndex::save_owner(const Owner& owner) {
  const std::lock_guard writing(writing_);
  REGROW_TRY(records_->commit({record_of(owner)}));
  const std::lock_guard lock(mutex_);
  owner_ = owner;
  return {};
}

Status BucketIndex::reset(const Owner& owner, std::uint64_t serial, const std::vector<Kept>& files,
                          std::vector<StoredFile> uploads) {
  const std::lock_guard writing(writing_);
  REGROW_LET(old, records_->scan(""));
  std::vector<Change> changes;
  changes.reserve(old.size());
  for (const auto& [key, value] : old) changes.push_back({key, std::nullopt});
  for (const Kept& kept : files) changes.push_back(record_of(kept));
  changes.push_back(serial_record(serial));
  std::uint64_t number = 0;
  for (StoredFile& file : uploads) {
    file.serial = ++serial;
    changes.push_back(record_of(Task{++number, false, std::move(file)}));
  }
  changes.push_back(record_of(owner));
  REGROW_TRY(records_->commit(changes));
  return load();
}

std::uint64_t BucketIndex::new_serial() {
  const std::lock_guard lock(mutex_);
  return ++serial_;
}

Status BucketIndex::save_serial(std::uint64_t serial) {
  const std::lock_guard writing(writing_);
  if (serial <= saved_serial()) return {};
  REGROW_TRY(records_->commit({serial_record(serial)}));
  const std::lock_guard lock(mutex_);
  saved_serial_ = serial;
  return {};
}

std::uint64_t BucketIndex::saved_serial() const {
  const std::lock_guard lock(mutex_);
  return saved_serial_;
}

Status BucketIndex::add_tasks(std::vector<Task> tasks) {
  const std::lock_guard writing(writing_);
  std::unique_lock lock(mutex_);
  std::uint64_t number = last_number_;
  lock.unlock();
  std::vector<Change> changes;
  changes.reserve(tasks.size());
  for (Task& task : tasks) {
    task.number = ++number;
    changes.push_back(record_of(task));
  }
  REGROW_TRY(records_->commit(changes));
  lock.lock();
  for (Task& task : tasks) push(std::move(task));
  return {};
}

Status BucketIndex::finish(std::size_t count, std::optional<Kept> uploaded) {
  const std::lock_guard writing(writing_);
  const std::vector<Task> done = first_tasks(count);
  REGROW_ASSERT(done.size() == count);
  std::vector<Change> changes;
  for (const Task& task : done) {
    changes.push_back({task_key(task.number), std::nullopt});
    if (task.removes) changes.push_back({file_key(task.file.name), std::nullopt});
  }
  if (uploaded) changes.push_back(record_of(*uploaded));
  REGROW_TRY(records_->commit(changes));

  const std::lock_guard lock(mutex_);
  for (const Task& task : done) {
    if (task.removes) kept_.erase(task.file.name);
    if (last_tasks_.at(task.file.name)->number == task.number) last_tasks_.erase(task.file.name);
    pending_bytes_ -= task.file.size;
    tasks_.pop_front();
  }
  if (uploaded) kept_[uploaded->file.name] = *uploaded;
  return {};
}

void BucketIndex::set_missing(const StoredFile& file, bool is_missing) {
  const std::lock_guard lock(mutex_);
  const auto found = kept_.find(file.name);
  if (found != kept_.end() && found->second.file == file) found->second.is_missing = is_missing;
}

void BucketIndex::distrust(const StoredFile& file) {
  const std::lock_guard lock(mutex_);
  const auto found = kept_.find(file.name);
  if (found == kept_.end() || found->second.file != file) return;
  found->second.contents = nullptr;
  found->second.is_distrusted = true;
}

std::optional<BucketIndex::Kept> BucketIndex::find(const std::string& name) const {
  const std::lock_guard lock(mutex_);
  if (const auto task = last_tasks_.find(name); task != last_tasks_.end())
    return task->second->removes ? std::nullopt : std::optional(Kept{task->second->file});
  const auto found = kept_.find(name);
  return found == kept_.end() ? std::nullopt : std::optional(found->second);
}

std::vector<StoredFile> BucketIndex::list(std::string_view suffix) const {
  std::vector<StoredFile> files;
  std::unique_lock lock(mutex_);
  for (const auto& [name, kept] : kept_) {
    if (name.ends_with(suffix) && !kept.is_missing && !last_tasks_.contains(name)) files.push_back(kept.file);
  }
  for (const auto& [name, task] : last_tasks_) {
    if (name.ends_with(suffix) && !task->removes) files.push_back(task->file);
  }
  lock.unlock();
  std::sort(files.begin(), files.end(), [](const auto& a, const auto& b) { return a.name < b.name; });
  return files;
}

std::optional<BucketIndex::Kept> BucketIndex::find_kept(const std::string& name) const {
  const std::lock_guard lock(mutex_);
  const auto found = kept_.find(name);
  return found == kept_.end() ? std::nullopt : std::optional(found->second);
}

std::vector<BucketIndex::Kept> BucketIndex::list_kept(std::string_view suffix) const {
  const std::lock_guard lock(mutex_);
  std::vector<Kept> files;
  for (const auto& [name, kept] : kept_) {
    if (name.ends_with(suffix)) files.push_back(kept);
  }
  return files;
}

std::vector<BucketIndex::Task> BucketIndex::first_tasks(std::size_t most) const {
  const std::lock_guard lock(mutex_);
  return {tasks_.begin(), tasks_.begin() + static_cast<std::ptrdiff_t>(std::min(most, tasks_.size()))};
}

std::uint64_t BucketIndex::last_task(std::string_view suffix) const {
  const std::lock_guard lock(mutex_);
  const auto found = std::find_if(tasks_.rbegin(), tasks_.rend(),
                                  [&](const Task& task) { return task.file.name.ends_with(suffix); });
  return found == tasks_.rend() ? 0 : found->number;
}

std::uint64_t BucketIndex::last_task_for(const std::string& name) const {
  const std::lock_guard lock(mutex_);
  const auto found = last_tasks_.find(name);
  return found == last_tasks_.end() ? 0 : found->second->number;
}

bool BucketIndex::is_done(std::uint64_t task) const {
  const std::lock_guard lock(mutex_);
  return tasks_.empty() || tasks_.front().number > task;
}

std::uint64_t BucketIndex::pending_bytes() const {
  const std::lock_guard lock(mutex_);
  return pending_bytes_;
}

}  // namespace regrow
