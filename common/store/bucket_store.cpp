#include "common/store/bucket_store.hpp"

#include <algorithm>

namespace regrow {
namespace {

constexpr std::uint64_t kSmallFileBytes = 256 * kKiB;

// R12: a bucket that refuses a read has lost nothing. So to a reader, any error but a missing or damaged
// object means unavailable.
Result<Bytes> as_read(Result<Bytes> bytes) {
  if (!bytes && bytes.error().code != Errc::not_found && bytes.error().code != Errc::corrupt)
    bytes.error().code = Errc::unavailable;
  return bytes;
}

bool fits(const StoredFile& file, std::uint64_t offset, std::size_t size) {
  return offset <= file.size && size <= file.size - offset;
}

Status check_name(const std::string& name) {
  if (!name.empty() && name.find('/') == std::string::npos) return {};
  return fail(Errc::invalid_argument, "{} cannot name a file", quoted_text(name));
}

}  // namespace

bool StoreLayout::is_bulk(std::string_view name) const {
  return std::ranges::any_of(bulk_suffixes, [&](std::string_view suffix) { return name.ends_with(suffix); });
}

// A file that is published in the outbox, and queued for upload.
class BucketStore::OutboxDraft final : public Draft {
 public:
  OutboxDraft(BucketStore& store, StoredFile file, std::unique_ptr<Draft> local)
      : store_(store), file_(std::move(file)), local_(std::move(local)) {}

  Status append(ByteView bytes) override {
    file_.size += bytes.size();
    return making_room(local_->append(bytes));
  }

  Status publish() override {
    REGROW_TRY(making_room(local_->publish()));
    if (file_.serial <= store_.index_->saved_serial()) REGROW_TRY(making_room(renumber()));
    Status added = making_room(store_.index_->add_tasks({{.file = file_}}));
    // After no_space the task was surely not added. After any other failure it may have been, so the file
    // stays: the next start removes a file that has no task.
    if (!added && added.error().code == Errc::no_space)
      static_cast<void>(store_.outbox_->remove(file_.local_name()));
    return added;
  }

 private:
  // A file with a higher serial was uploaded while this draft was written. The draft needs a new serial: a
  // copy of the folder from that time must find a higher serial in the bucket, or it could not tell that it
  // is old.
  Status renumber() {
    const std::string old_path = store_.outbox_path(file_);
    file_.serial = store_.index_->new_serial();
    REGROW_TRY(store_.ports_.disk().rename(old_path, store_.outbox_path(file_)));
    return store_.ports_.disk().sync_folder(store_.folder_ + "/outbox");
  }

  // On a full disk, clears the cache, so that the next try has room.
  Status making_room(Status status) {
    if (!status && status.error().code == Errc::no_space) store_.cache_->clear();
    return status;
  }

  BucketStore& store_;
  StoredFile file_;
  std::unique_ptr<Draft> local_;
};

// A file that is held in memory, and uploaded by publish itself.
class BucketStore::DirectDraft final : public Draft {
 public:
  DirectDraft(BucketStore& store, std::string name) : store_(store), name_(std::move(name)) {}

  Status append(ByteView bytes) override {
    bytes_.append(bytes);
    return {};
  }
  Status publish() override { return store_.upload_directly(name_, bytes_); }

 private:
  BucketStore& store_;
  std::string name_;
  Bytes bytes_;
};

// The store without its outbox and its cache. A file that is published here overtakes the outbox, so no task
// may be waiting for the same name.
class BucketStore::Uncached final : public FileStore {
 public:
  explicit Uncached(BucketStore& store) : store_(store) {}

  Result<std::unique_ptr<Draft>> create(const std::string& name) override {
    REGROW_TRY(check_name(name));
    return std::make_unique<DirectDraft>(store_, name);
  }
  Result<Bytes> read(const std::string& name, std::uint64_t offset, std::size_t size) override {
    return store_.read_file(name, offset, size, false);
  }
  Result<std::uint64_t> size(const std::string& name) override {
    return store_.find(name).map([](const BucketIndex::Kept& kept) { return kept.file.size; });
  }
  Result<std::vector<Entry>> list(std::string_view suffix) override { return store_.list(suffix); }
  Status remove(const std::string& name) override { return store_.remove(name); }

 private:
  BucketStore& store_;
};

BucketStore::BucketStore(Ports& ports, std::string folder, const Settings::Store& settings,
                         StoreLayout layout, Prefix prefix, std::unique_ptr<BucketIndex> index)
    : ports_(ports),
      folder_(std::move(folder)),
      settings_(settings),
      layout_(std::move(layout)),
      prefix_(std::move(prefix)),
      index_(std::move(index)),
      uncached_(std::make_unique<Uncached>(*this)) {}

BucketStore::~BucketStore() = default;

bool BucketStore::is_small(const StoredFile& file) const {
  return file.size <= kSmallFileBytes && !layout_.is_bulk(file.name);
}

Result<std::unique_ptr<FileStore::Draft>> BucketStore::create(const std::string& name) {
  REGROW_TRY(check_name(name));
  REGROW_TRY(check_not_fenced());
  StoredFile file{.serial = index_->new_serial(), .name = name};
  REGROW_LET(local, outbox_->create(file.local_name()));
  return std::make_unique<OutboxDraft>(*this, std::move(file), std::move(local));
}

Result<BucketIndex::Kept> BucketStore::find(const std::string& name) const {
  if (std::optional<BucketIndex::Kept> kept = index_->find(name)) return std::move(*kept);
  return fail(Errc::not_found, "{} has no file {}", prefix_.url(), name);
}

Result<Bytes> BucketStore::read(const std::string& name, std::uint64_t offset, std::size_t size) {
  return read_file(name, offset, size, true);
}

Result<Bytes> BucketStore::read_file(const std::string& name, std::uint64_t offset, std::size_t size,
                                     bool from_copy) {
  while (true) {
    REGROW_LET(kept, find(name));
    const StoredFile& file = kept.file;
    if (!fits(file, offset, size))
      return fail(Errc::corrupt, "{} is too short: it does not have {} bytes at offset {}", name, size,
                  offset);
    if (size == 0) return Bytes();
    if (from_copy && kept.contents) return kept.contents->substr(offset, size);
    Result<Bytes> bytes = file.epoch == 0 ? outbox_->read(file.local_name(), offset, size)
                          : from_copy && !kept.is_distrusted
                              ? as_read(cache_->read(file, offset, size))
                              : as_read(prefix_.bucket().read(prefix_.key_of(file), offset, size));
    if (bytes && kept.is_missing && !from_copy) index_->set_missing(file, false);
    if (bytes) return bytes;
    // It may have been uploaded or replaced meanwhile.
    if (const auto now = index_->find(name); !now || now->file == file) return bytes;
  }
}

std::optional<BucketIndex::Kept> BucketStore::find_to_read_ahead(const std::string& name,
                                                                 std::uint64_t offset,
                                                                 std::size_t size) const {
  std::optional<BucketIndex::Kept> kept = index_->find(name);
  if (!kept || kept->contents || kept->is_distrusted || size == 0 || !fits(kept->file, offset, size))
    return std::nullopt;
  return kept;
}

void BucketStore::read_ahead(const std::string& name, std::uint64_t offset, std::size_t size) {
  const std::optional<BucketIndex::Kept> kept = find_to_read_ahead(name, offset, size);
  if (!kept) return;
  if (kept->file.epoch == 0) return outbox_->read_ahead(kept->file.local_name(), offset, size);
  cache_->read_ahead(kept->file, offset, size);
}

void BucketStore::prefetch(const std::string& name, std::uint64_t offset, std::size_t size) {
  const std::optional<BucketIndex::Kept> kept = find_to_read_ahead(name, offset, size);
  if (kept && kept->file.epoch != 0) cache_->prefetch(kept->file, offset, size);
}

Result<Bytes> BucketStore::get_hint(const std::string& name) {
  REGROW_LET(contents, prefix_.bucket().get(prefix_.hint_key(name)));
  return std::move(contents.bytes);
}

Result<std::uint64_t> BucketStore::size(const std::string& name) {
  REGROW_LET(kept, find(name));
  if (kept.is_missing) return fail(Errc::not_found, "{}{} is missing", prefix_.url(), kept.file.key());
  return kept.file.size;
}

Result<std::vector<FileStore::Entry>> BucketStore::list(std::string_view suffix) {
  std::vector<Entry> entries;
  for (StoredFile& file : index_->list(suffix)) entries.push_back({std::move(file.name), file.size});
  return entries;
}

Status BucketStore::remove(const std::string& name) {
  REGROW_TRY(find(name));
  return remove_all({name});
}

Status BucketStore::remove_all(const std::vector<std::string>& names) {
  std::vector<Task> tasks;
  tasks.reserve(names.size());
  for (const std::string& name : names) tasks.push_back({.removes = true, .file = {.name = name}});
  return tasks.empty() ? Status() : index_->add_tasks(std::move(tasks));
}

bool BucketStore::distrust(const std::string& name) {
  const std::optional<BucketIndex::Kept> kept = index_->find(name);
  if (!kept) return false;
  if (kept->file.epoch == 0) return outbox_->distrust(kept->file.local_name());
  index_->distrust(kept->file);
  cache_->drop(kept->file);
  return !kept->is_distrusted;
}

BucketStore::Findings BucketStore::findings() const {
  const std::lock_guard lock(mutex_);
  return findings_;
}

Status BucketStore::health() const {
  const std::lock_guard lock(mutex_);
  return health_;
}

}  // namespace regrow
