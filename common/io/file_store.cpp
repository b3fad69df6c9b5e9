#include "common/io/file_store.hpp"

#include <algorithm>
#include <atomic>
#include <mutex>
#include <unordered_map>

#include "common/io/writable.hpp"

namespace regrow {
namespace {

constexpr std::string_view kDraftSuffix = ".draft";
constexpr std::size_t kMaxOpenFiles = 256;
constexpr std::size_t kWriteBytes = 256 * kKiB;
// One sync of a whole large file would hold up the syncs of commits that share the disk.
constexpr std::size_t kMaxUnsyncedBytes = 2 * kMiB;

struct OpenFile {
  std::shared_ptr<File> file;
  std::uint64_t size = 0;
};

Result<OpenFile> open_file(Disk& disk, const std::string& path) {
  REGROW_LET(file, disk.open(path, {.read_only = true}));
  REGROW_LET(size, file->size());
  return OpenFile{std::move(file), size};
}

// Keeps the most recently read files open. A store and its drafts share it. Safe from any thread, and never
// waits for the disk under its lock.
class OpenFiles {
 public:
  Result<OpenFile> get(Disk& disk, const std::string& path) {
    std::unique_lock lock(mutex_);
    if (const auto found = slots_.find(path); found != slots_.end()) {
      found->second.last_use = ++uses_;
      return found->second.open;
    }
    const std::uint64_t forgotten_before = forgotten_;
    lock.unlock();
    REGROW_LET(open, open_file(disk, path));
    lock.lock();
    // If the name was replaced or removed meanwhile, this may be its old file, which must not be cached.
    if (forgotten_ != forgotten_before) return open;
    slots_.try_emplace(path, Slot{open, ++uses_});
    if (slots_.size() > kMaxOpenFiles) {
      const auto coldest =
          slots_.extract(std::min_element(slots_.begin(), slots_.end(), [](auto& a, auto& b) {
            return a.second.last_use < b.second.last_use;
          }));
      lock.unlock();
    }
    return open;
  }

  void forget(const std::string& path) {
    std::unique_lock lock(mutex_);
    ++forgotten_;
    const auto closing = slots_.extract(path);
    lock.unlock();
  }

 private:
  struct Slot {
    OpenFile open;
    std::uint64_t last_use = 0;
  };

  std::mutex mutex_;
  std::unordered_map<std::string, Slot> slots_;
  std::uint64_t uses_ = 0;
  std::uint64_t forgotten_ = 0;
};

// A file that is written under a temporary name, and renamed when it is published (R6).
class FolderDraft final : public FileStore::Draft {
 public:
  FolderDraft(Disk& disk, std::shared_ptr<OpenFiles> open_files, std::shared_ptr<File> file,
              std::string draft_path, std::string final_path)
      : disk_(disk),
        open_files_(std::move(open_files)),
        file_(std::move(file)),
        draft_path_(std::move(draft_path)),
        final_path_(std::move(final_path)) {}

  ~FolderDraft() override {
    // If this fails, the store removes it when it is next opened.
    if (!published_) static_cast<void>(disk_.remove(draft_path_));
  }

  Status append(ByteView bytes) override {
    REGROW_ASSERT(!published_);
    if (buffer_.size() + bytes.size() > kWriteBytes) flush();
    if (bytes.size() > kWriteBytes) {
      write(bytes);
    } else {
      buffer_.append(bytes);
    }
    return health_;
  }

  Status publish() override {
    REGROW_ASSERT(!published_);
    flush();
    REGROW_TRY(health_);
    health_ = regrow::publish(disk_, *file_, draft_path_, final_path_);
    open_files_->forget(final_path_);
    published_ = health_.has_value();
    return health_;
  }

 private:
  void flush() {
    write(buffer_);
    buffer_.clear();
  }

  void write(ByteView bytes) {
    if (!health_ || bytes.empty()) return;
    health_ = file_->write(written_, bytes);
    written_ += bytes.size();
    if (health_ && written_ - synced_ >= kMaxUnsyncedBytes) {
      health_ = file_->sync();
      synced_ = written_;
    }
  }

  Disk& disk_;
  std::shared_ptr<OpenFiles> open_files_;
  std::shared_ptr<File> file_;
  std::string draft_path_;
  std::string final_path_;
  Bytes buffer_;
  std::uint64_t written_ = 0;
  std::uint64_t synced_ = 0;
  Status health_;  // A draft that lost a write has a hole, and must never be published.
  bool published_ = false;
};

// The FileStore of a local folder.
class FolderStore final : public FileStore {
 public:
  FolderStore(Disk& disk, std::string folder) : disk_(disk), folder_(std::move(folder)) {}

  Status remove_drafts() {
    REGROW_LET(names, disk_.list(folder_));
    for (const std::string& name : names) {
      if (name.ends_with(kDraftSuffix)) REGROW_TRY(disk_.remove(folder_ + "/" + name));
    }
    // If the last process was killed between a rename and the folder's sync, that file is visible but not
    // durable. It must be durable before anything relies on it (R1).
    return disk_.sync_folder(folder_);
  }

  Result<std::unique_ptr<Draft>> create(const std::string& name) override {
    REGROW_LET(path, path_of(name));
    for (;;) {
      std::string draft_path = fmt::format("{}.{}{}", path, ++drafts_, kDraftSuffix);
      Result<std::shared_ptr<File>> file = disk_.open(draft_path, {.create = true});
      // A store that was opened on a read-only disk still has the drafts of the process before.
      if (!file && file.error().code == Errc::already_exists) continue;
      REGROW_TRY(file);
      return std::make_unique<FolderDraft>(disk_, open_files_, std::move(*file), std::move(draft_path),
                                           std::move(path));
    }
  }

  Result<Bytes> read(const std::string& name, std::uint64_t offset, std::size_t size) override {
    REGROW_LET(path, path_of(name));
    Result<Bytes> bytes = read_path(path, offset, size);
    // An operator may put a good file in the place of a bad one.
    if (!bytes) open_files_->forget(path);
    return bytes;
  }

  void read_ahead(const std::string& name, std::uint64_t offset, std::size_t size) override {
    const Result<std::string> path = path_of(name);
    if (!path) return;
    if (const Result<OpenFile> open = open_files_->get(disk_, *path)) open->file->read_ahead(offset, size);
  }

  Result<std::uint64_t> size(const std::string& name) override {
    REGROW_LET(path, path_of(name));
    REGROW_LET(open, open_files_->get(disk_, path));
    return open.size;
  }

  bool distrust(const std::string& name) override {
    open_files_->forget(folder_ + "/" + name);
    return false;
  }

  Result<std::vector<Entry>> list(std::string_view suffix) override {
    REGROW_LET(names, disk_.list(folder_));
    std::vector<Entry> entries;
    for (std::string& name : names) {
      if (!name.ends_with(suffix) || name.ends_with(kDraftSuffix)) continue;
      const Result<OpenFile> open = open_file(disk_, folder_ + "/" + name);
      if (!open && open.error().code != Errc::not_found) return Failure(open.error());
      if (open) entries.push_back({std::move(name), open->size});
    }
    return entries;
  }

  Status remove(const std::string& name) override {
    REGROW_LET(path, path_of(name));
    // The file is forgotten before its removal too, since the disk frees a large file gradually only if
    // nobody else has it open.
    open_files_->forget(path);
    const Status removed = disk_.remove(path);
    open_files_->forget(path);
    REGROW_TRY(removed);
    return disk_.sync_folder(folder_);
  }

 private:
  Result<std::string> path_of(const std::string& name) const {
    if (name.empty() || name.find('/') != std::string::npos || name.ends_with(kDraftSuffix)) {
      return fail(Errc::invalid_argument, "{} cannot name a file in {}", quoted_text(name), folder_);
    }
    std::string path;
    path.reserve(folder_.size() + 1 + name.size());
    path.append(folder_).append("/").append(name);
    return path;
  }

  Result<Bytes> read_path(const std::string& path, std::uint64_t offset, std::size_t size) {
    REGROW_LET(open, open_files_->get(disk_, path));
    // Checked before allocating, since the range may come from a damaged index.
    if (offset <= open.size && size <= open.size - offset) {
      Bytes bytes(size, '\0');
      REGROW_LET(count, open.file->read(offset, bytes));
      if (count == size) return bytes;
    }
    return fail(Errc::corrupt, "{} is too short: it does not have {} bytes at offset {}", path, size, offset);
  }

  Disk& disk_;
  std::string folder_;
  std::shared_ptr<OpenFiles> open_files_ = std::make_shared<OpenFiles>();
  std::atomic<std::uint64_t> drafts_ = 0;
};

}  // namespace

Error blame(FileStore& store, const std::string& name, Error error) {
  if (error.code != Errc::corrupt || !store.distrust(name)) return error;
  return {Errc::unavailable,
          fmt::format("the local copy of {} is set aside, since {}; try again", name, error.message)};
}

Result<std::shared_ptr<FileStore>> open_folder_store(Disk& disk, const std::string& folder) {
  REGROW_TRY(disk.make_folder(folder));
  auto store = std::make_shared<FolderStore>(disk, folder);
  if (check_writable(disk, folder)) REGROW_TRY(store->remove_drafts());
  return store;
}

}  // namespace regrow
