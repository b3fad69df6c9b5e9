// The calls of BucketStore that compare the bucket with the index.

#include "common/store/bucket_store.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

constexpr std::size_t kFilesAtOnce = 64;

bool shows_damage(const Error& error) { return error.code == Errc::corrupt || error.code == Errc::not_found; }

}  // namespace

// Notes or puts back what is missing, and removes what earlier epochs left. What a lost answer left in this
// one stays until the next, since a successor may have inherited it by the time that its removal arrives.
Status BucketStore::audit() {
  const std::vector<BucketIndex::Kept> expected = index_->list_kept("");
  REGROW_LET(listing, prefix_.list());
  REGROW_TRY(check_claim());
  const std::uint64_t epoch = index_->owner().claim.epoch;

  std::map<std::string, std::uint64_t> sizes;
  std::vector<std::string> strays;
  for (const StoredFile& file : listing.files) {
    sizes[file.key()] = file.size;
    const std::optional<BucketIndex::Kept> kept = index_->find_kept(file.name);
    if (file.epoch < epoch && !(kept && kept->file.key() == file.key()))
      strays.push_back(prefix_.key_of(file));
  }
  for (const std::uint64_t inheritance : listing.inheritances) {
    if (inheritance < epoch) strays.push_back(prefix_.inheritance_key(inheritance));
  }
  if (!strays.empty()) REGROW_TRY(prefix_.bucket().remove(strays));

  for (const BucketIndex::Kept& kept : expected) {
    const auto found = sizes.find(kept.file.key());
    const bool is_there = found != sizes.end() && found->second == kept.file.size;
    const bool is_missing = !is_there && !put_back(kept);
    if (is_missing && !kept.is_missing)
      log::error("{}{} is missing, or has the wrong size", prefix_.url(), kept.file.key());
    index_->set_missing(kept.file, is_missing);
  }

  REGROW_TRY(mend_small_files());
  if (epoch == 1 || has_aborted_uploads_) return {};
  REGROW_TRY(prefix_.abort_uploads_before(epoch));
  has_aborted_uploads_ = true;
  return {};
}

Result<std::vector<std::string>> BucketStore::mend_small_files() {
  if (!has_epoch_) return health().and_then([] { return Result<std::vector<std::string>>(); });
  std::vector<BucketIndex::Kept> all = index_->list_kept("");
  std::erase_if(all, [](const BucketIndex::Kept& kept) { return !kept.contents; });
  std::vector<std::string> mended;
  const auto note = [&](const std::string& key) {
    mended.push_back(
        fmt::format("{}{} was missing or damaged, and is put right from the local copy", prefix_.url(), key));
  };
  for (std::span<const BucketIndex::Kept> rest = all; !rest.empty();) {
    std::vector<StoredFile> files;
    for (const BucketIndex::Kept& kept : rest.first(std::min(rest.size(), kFilesAtOnce)))
      files.push_back(kept.file);
    for (const Result<Bytes>& stored : download(prefix_, files)) {
      const BucketIndex::Kept& kept = std::exchange(rest, rest.subspan(1)).front();
      if (!stored && !shows_damage(stored.error()))
        return fail(Errc::unavailable, "{}", stored.error().message);
      if (stored == *kept.contents || !is_current(kept.file)) continue;
      REGROW_TRY(put_back(kept));
      note(kept.file.key());
    }
  }

  const std::uint64_t epoch = index_->owner().claim.epoch;
  if (const auto inherited = prefix_.read_inheritance(epoch); !inherited) {
    if (!shows_damage(inherited.error())) return fail(Errc::unavailable, "{}", inherited.error().message);
    REGROW_TRY(check_claim());
    REGROW_TRY(start_epoch());
    note(fmt::format("{:08}/inherited", epoch));
  }
  return mended;
}

bool BucketStore::is_current(const StoredFile& file) const {
  const std::optional<BucketIndex::Kept> kept = index_->find(file.name);
  return kept && kept->file == file;
}

Status BucketStore::put_back(const BucketIndex::Kept& kept) {
  const StoredFile& file = kept.file;
  const std::lock_guard removing(removing_);
  if (!is_current(file)) return {};
  const Bucket::Source source =
      kept.contents ? source_of(*kept.contents) : [&](std::uint64_t offset, std::size_t size) {
        return cache_->read_whole_copy(file, offset, size);
      };
  REGROW_TRY(source(0, 0));
  REGROW_TRY(check_claim());
  REGROW_TRY(prefix_.bucket().put(prefix_.key_of(file), file.size, source));
  log::warning("{}{} was missing or damaged, and is put back from the local copy", prefix_.url(), file.key());
  return {};
}

}  // namespace regrow
