#include "common/io/lmdb_metadata.hpp"

#include <unistd.h>

#include <map>
#include <mutex>

#include "common/format/checksum.hpp"
#include "common/io/file_store.hpp"
#include "common/io/lmdb_file.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

// A map in an original and a copy, as the header describes. `known_` says what the entries must be, and no
// read returns anything else. A mutex makes it safe from any thread.
class LmdbMetadata final : public Metadata {
 public:
  explicit LmdbMetadata(std::string path) : path_(std::move(path)), copy_path_(lmdb_copy_of(path_)) {}

  Status open() {
    REGROW_TRY(open_if_there(path_, original_));
    REGROW_TRY(open_if_there(copy_path_, copy_));
    if (!copy_ && (!original_ || original_->is_empty())) {
      REGROW_LET(created, LmdbFile::create(path_, {}));
      original_ = std::move(created);
    }
    Result<Reading> original = read(original_, "");
    const Result<Reading> copy = read_copy({});
    // The original is ahead if a crash came between the two halves of a commit.
    if (original && (!copy || original->shape.last_commit > copy->sealed_commit)) {
      known_ = original->known;
    } else if (copy) {
      known_ = copy->known;
    } else if (original_) {
      return Failure(original.error());
    } else {
      return fail(Errc::corrupt, "{} is missing, and its copy is damaged: {}", path_, copy.error().message);
    }
    if (!original_) log::warning("{} is missing, so its copy takes its place; nothing was lost", path_);
    // A failure to mend is ignored: reads work without it, and the next commit tries again.
    static_cast<void>(mend(original, copy));
    if (is_current(original)) opened_entries_ = std::move(original->entries);
    return {};
  }

  Result<std::optional<Bytes>> get(ByteView key) override {
    REGROW_TRY(check_metadata_key(key));
    const std::lock_guard lock(mutex_);
    const auto found = known_.find(Bytes(key));
    if (found == known_.end()) return std::nullopt;
    if (found->second.small_value) return found->second.small_value;
    REGROW_LET(entries, current_entries(key));
    return std::move(entries.front().second);
  }

  Result<std::vector<std::pair<Bytes, Bytes>>> scan(ByteView prefix) override {
    const std::lock_guard lock(mutex_);
    std::optional<Entries> entries = std::exchange(opened_entries_, std::nullopt);
    if (!entries) return current_entries(prefix);
    std::erase_if(*entries, [&](const auto& entry) { return !entry.first.starts_with(prefix); });
    return std::move(*entries);
  }

  Status commit(const std::vector<Change>& changes) override {
    for (const Change& change : changes) {
      REGROW_TRY(check_metadata_key(change.key));
      REGROW_ASSERT(change.key != kSealKey);
    }
    const std::lock_guard lock(mutex_);
    opened_entries_.reset();
    if (needs_mending_ || !original_->can_commit(changes) || !copy_ || !copy_->can_commit(changes))
      REGROW_TRY(mend(read(original_, {}), read_copy({})));
    REGROW_TRY(original_->commit(changes));
    for (const Change& change : changes) {
      if (change.value) {
        known_[change.key] = summary_of(change.key, *change.value);
      } else {
        known_.erase(change.key);
      }
    }
    std::vector<Change> sealed = changes;
    sealed.push_back(seal());
    if (copy_ && copy_->commit(sealed)) return {};
    const Status removed = remove_copy();
    if (removed) return {};
    // The error must not be no_space. That would tell the caller that nothing changed, and the original has
    // changed.
    return fail(Errc::io, "{} has a commit that its copy lacks: {}", path_, removed.error().message);
  }

 private:
  using Entries = std::vector<std::pair<Bytes, Bytes>>;

  // What memory keeps of an entry.
  struct Summary {
    std::uint64_t checksum = 0;
    std::optional<Bytes> small_value;  // So that a get reads no file.

    friend bool operator==(const Summary&, const Summary&) = default;
  };
  using Summaries = std::map<Bytes, Summary>;

  static constexpr std::size_t kSmallValueBytes = 512;
  static constexpr ByteView kSealKey{"\0seal", 5};

  // What one file holds.
  struct Reading {
    LmdbShape shape;
    Summaries known;
    Entries entries;  // Only the entries with the prefix that was asked for.
    std::optional<std::uint64_t> sealed_sum;
    std::uint64_t sealed_commit = 0;
  };

  static Summary summary_of(ByteView key, ByteView value) {
    Summary summary{checksum(value, checksum(key, 0))};
    if (value.size() <= kSmallValueBytes) summary.small_value.emplace(value);
    return summary;
  }

  static std::uint64_t sum_of(const Summaries& known) {
    std::uint64_t sum = 0;
    for (const auto& entry : known) sum += entry.second.checksum;
    return sum;
  }

  static Status open_if_there(const std::string& path, std::optional<LmdbFile>& file) {
    Result<LmdbFile> opened = LmdbFile::open(path);
    if (!opened && opened.error().code != Errc::not_found) return Failure(opened.error());
    if (opened) file = std::move(*opened);
    return {};
  }

  static Result<Reading> read(const std::optional<LmdbFile>& file, std::optional<ByteView> prefix) {
    if (!file) return fail(Errc::not_found, "there is no such file");
    Reading reading;
    REGROW_LET(shape, file->read([&](ByteView key, ByteView value) {
      if (key == kSealKey) {
        ByteReader in(value);
        const auto sum = in.fixed<std::uint64_t>();
        reading.sealed_commit = in.fixed<std::uint64_t>();
        reading.sealed_sum = sum;
        return;
      }
      reading.known.emplace(key, summary_of(key, value));
      if (prefix && key.starts_with(*prefix)) reading.entries.emplace_back(key, value);
    }));
    reading.shape = shape;
    return reading;
  }

  Result<Reading> read_copy(std::optional<ByteView> prefix) const {
    REGROW_LET(reading, read(copy_, prefix));
    if (reading.sealed_sum != sum_of(reading.known))
      return fail(Errc::corrupt, "{} does not match its seal", copy_path_);
    return std::move(reading);
  }

  Change seal() const {
    Bytes value;
    append_fixed(value, sum_of(known_));
    append_fixed(value, original_->last_commit());
    return {Bytes(kSealKey), value};
  }

  bool is_current(const Result<Reading>& reading) const { return reading && reading->known == known_; }

  Result<Entries> current_entries(ByteView prefix) {
    Result<Reading> reading = read(original_, prefix);
    if (!is_current(reading)) {
      needs_mending_ = true;
      reading = read_copy(prefix);
    }
    if (!is_current(reading)) return fail(Errc::corrupt, "{} and its copy are both damaged", path_);
    return std::move(reading->entries);
  }

  // Makes the original ready for commits, and the copy too unless the disk refuses.
  Status mend(const Result<Reading>& original, const Result<Reading>& copy) {
    needs_mending_ = true;
    // A copy that missed a commit must not outlast a failure here: it would be believed if the original went.
    if (copy && !is_current(copy) && is_current(original)) static_cast<void>(remove_copy());
    REGROW_TRY(mend_file(path_, original_, original, {}));
    // A file that is written anew numbers its commits from the start, and the seal must follow.
    const bool needs_seal = is_current(copy) && copy->sealed_commit != original_->last_commit();
    if (!mend_file(copy_path_, copy_, copy, {seal()}) || (needs_seal && !copy_->commit({seal()})))
      copy_.reset();
    needs_mending_ = false;
    return {};
  }

  Status mend_file(const std::string& path, std::optional<LmdbFile>& file, const Result<Reading>& found,
                   std::vector<Change> contents) {
    const bool is_sound = is_current(found) && found->shape.free_list;
    if (is_sound && !file->is_deleted()) return file->open_for_commits();
    REGROW_LET(entries, current_entries(""));
    for (auto& [key, value] : entries) contents.push_back({std::move(key), std::move(value)});
    REGROW_LET(created, LmdbFile::create(path, contents));
    if (file) log::warning("wrote {} again, since it was damaged or out of date; nothing was lost", path);
    file = std::move(created);
    return {};
  }

  Status remove_copy() {
    copy_.reset();
    if (::unlink(copy_path_.c_str()) != 0 && errno != ENOENT) return posix::failure("remove", copy_path_);
    return posix::sync_folder(posix::parent_folder(path_));
  }

  const std::string path_;
  const std::string copy_path_;
  std::mutex mutex_;
  std::optional<LmdbFile> original_;
  std::optional<LmdbFile> copy_;
  Summaries known_;  // Of the entries as they should be, by key. Every read is compared with these.
  std::optional<Entries> opened_entries_;  // As `open` read them, until the first scan or commit.
  bool needs_mending_ = false;
};

}  // namespace

Result<std::shared_ptr<Metadata>> open_lmdb_metadata(const std::string& path) {
  auto metadata = std::make_shared<LmdbMetadata>(path);
  REGROW_TRY(metadata->open());
  return metadata;
}

Status remove_metadata(Disk& disk, const std::string& path) {
  REGROW_TRY(allow_missing(disk.remove(lmdb_copy_of(path))));
  return allow_missing(disk.remove(path));
}

}  // namespace regrow
