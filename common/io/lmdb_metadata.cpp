#include "common/io/lmdb_metadata.hpp"

#include <unistd.h>

#include <map>
#include <mutex>

#include "common/format/checksum.hpp"
#include "common/io/lmdb_file.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

class LmdbMetadata final : public Metadata {
 public:
  explicit LmdbMetadata(std::string path) : path_(std::move(path)), copy_path_(path_ + "-copy") {}

  Status open() {
    REGROW_TRY(open_if_there(path_, original_));
    REGROW_TRY(open_if_there(copy_path_, copy_));
    if (!original_ || (original_->is_empty() && !copy_)) {
      REGROW_TRY(remove_copy());
      REGROW_LET(created, LmdbFile::create(path_, {}));
      original_ = std::move(created);
    }
    const Result<Reading> original = read(original_, {});
    const Result<Reading> copy = read_copy({});
    // The original is ahead if a crash came between the two halves of a commit.
    if (original && (!copy || original->shape.last_commit > copy->sealed_commit)) {
      checksums_ = original->checksums;
    } else if (copy) {
      checksums_ = copy->checksums;
    } else {
      return Failure(original.error());
    }
    // Reads need no mending, and the next commit tries again.
    static_cast<void>(mend(original, copy));
    return {};
  }

  Result<std::optional<Bytes>> get(ByteView key) override {
    REGROW_TRY(check_metadata_key(key));
    REGROW_LET(entries, scan(key));
    if (entries.empty() || entries.front().first != key) return std::nullopt;
    return std::move(entries.front().second);
  }

  Result<std::vector<std::pair<Bytes, Bytes>>> scan(ByteView prefix) override {
    const std::lock_guard lock(mutex_);
    return current_entries(prefix);
  }

  Status commit(const std::vector<Change>& changes) override {
    for (const Change& change : changes) {
      REGROW_TRY(check_metadata_key(change.key));
      REGROW_ASSERT(change.key != kSealKey);
    }
    const std::lock_guard lock(mutex_);
    if (needs_mending_ || !original_->can_commit() || !copy_ || !copy_->can_commit())
      REGROW_TRY(mend(read(original_, {}), read_copy({})));
    REGROW_TRY(original_->commit(changes));
    for (const Change& change : changes) {
      if (change.value) {
        checksums_[change.key] = checksum_of(change.key, *change.value);
      } else {
        checksums_.erase(change.key);
      }
    }
    std::vector<Change> sealed = changes;
    sealed.push_back(seal());
    return copy_ && copy_->commit(sealed) ? Status() : remove_copy();
  }

 private:
  using Entries = std::vector<std::pair<Bytes, Bytes>>;
  using Checksums = std::map<Bytes, std::uint64_t>;

  static constexpr ByteView kSealKey{"\0seal", 5};

  // What one file holds.
  struct Reading {
    LmdbShape shape;
    Checksums checksums;
    Entries entries;  // Those that were asked for.
    std::optional<std::uint64_t> sealed_sum;
    std::uint64_t sealed_commit = 0;
  };

  static std::uint64_t checksum_of(ByteView key, ByteView value) { return checksum(value, checksum(key, 0)); }

  static std::uint64_t sum_of(const Checksums& checksums) {
    std::uint64_t sum = 0;
    for (const auto& entry : checksums) sum += entry.second;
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
      reading.checksums.emplace(key, checksum_of(key, value));
      if (prefix && key.starts_with(*prefix)) reading.entries.emplace_back(key, value);
    }));
    reading.shape = shape;
    return reading;
  }

  Result<Reading> read_copy(std::optional<ByteView> prefix) const {
    REGROW_LET(reading, read(copy_, prefix));
    if (reading.sealed_sum != sum_of(reading.checksums))
      return fail(Errc::corrupt, "{} does not match its seal", copy_path_);
    return std::move(reading);
  }

  Change seal() const {
    Bytes value;
    append_fixed(value, sum_of(checksums_));
    append_fixed(value, original_->last_commit());
    return {Bytes(kSealKey), value};
  }

  bool is_current(const Result<Reading>& reading) const {
    return reading && reading->checksums == checksums_;
  }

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
    REGROW_TRY(mend_file(path_, original_, original, {}));
    // A file that is written anew numbers its commits from the start, and the seal must follow.
    const bool needs_seal = copy && copy->sealed_commit != original_->last_commit();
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
  Checksums checksums_;  // Of the entries as they should be, by key. Every read is compared with these.
  bool needs_mending_ = false;
};

}  // namespace

Result<std::shared_ptr<Metadata>> open_lmdb_metadata(const std::string& path) {
  auto metadata = std::make_shared<LmdbMetadata>(path);
  REGROW_TRY(metadata->open());
  return metadata;
}

}  // namespace regrow
