// The calls of BucketStore that compare the bucket with the index.

#include <algorithm>

#include "common/store/bucket_store.hpp"
#include "common/store/data_key.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kFilesAtOnce = 64;
// The pause between audits, and so about how long the status may report as uploaded what the bucket has lost.
// A listing is paid for by the page. So the real pause is this for each page, or a multiple of the listing's
// time if that is longer, up to kLongestAuditPause.
constexpr Duration kAuditPause = 15s;
constexpr std::size_t kObjectsPerPage = 1000;
constexpr int kPausePerListingTime = 10;
constexpr Duration kLongestAuditPause = 10min;
constexpr Duration kAuditPauseAfterLoss = 3s;
constexpr Duration kTidyingPause = 10min;
constexpr Duration kTidyingRetryPause = 30s;

}  // namespace

// Uploads go on, whether or not the audit succeeds.
void BucketStore::audit_if_due() {
  const Instant now = ports_.now();
  if (is_intact_ ? now < next_audit_ || !health() : now < last_audit_ + kAuditPauseAfterLoss) return;
  const Result<Duration> pause = audit();
  if (!pause && health()) log::warning("cannot audit {} for now: {}", prefix_.url(), pause.error().message);
  {
    const bool failed_before = std::exchange(has_audit_failed_, !pause);
    const std::lock_guard lock(mutex_);
    findings_.failed_audit = !pause && failed_before ? std::optional(pause.error()) : std::nullopt;
  }
  last_audit_ = ports_.now();
  next_audit_ = last_audit_ + std::min<Duration>(pause.value_or(kAuditPause), settings_.scrub_interval);
  if (!pause || now < next_tidying_) return;

  const Status tidied = tidy_up();
  if (!tidied) log::warning("cannot tidy up {} for now: {}", prefix_.url(), tidied.error().message);
  next_tidying_ =
      now + std::min<Duration>(tidied ? kTidyingPause : kTidyingRetryPause, settings_.scrub_interval);
}

// Gives the pause before the next audit.
Result<Duration> BucketStore::audit() {
  may_upload_ = false;
  const std::vector<BucketIndex::Kept> expected = index_->list_kept("");
  const Instant begun = ports_.now();
  REGROW_LET(listing, prefix_.list());
  const Duration listing_time = ports_.now() - begun;
  if (const Status claimed = check_claim(); !claimed)
    REGROW_TRY(claimed.error().code == Errc::corrupt ? put_claim_back() : claimed);
  REGROW_TRY(mend_losses(expected, listing));
  remove_strays(listing);
  if (const Result<Bucket::Lifecycle> lifecycle = prefix_.bucket().lifecycle()) {
    const std::lock_guard lock(mutex_);
    findings_.lifecycle = *lifecycle;
  }
  const auto pages = static_cast<Duration::rep>(1 + listing.files.size() / kObjectsPerPage);
  return std::min(std::max(kAuditPause * pages, kPausePerListingTime * listing_time), kLongestAuditPause);
}

// Puts back what the listing lacks, or else notes it as missing.
Status BucketStore::mend_losses(const std::vector<BucketIndex::Kept>& expected,
                                const Prefix::Listing& listing) {
  std::map<std::string, std::uint64_t> sizes;
  for (const StoredFile& file : listing.files) sizes[file.key()] = file.size;
  bool has_key = true;
  for (const BucketIndex::Kept& kept : expected) {
    const auto found = sizes.find(kept.file.key());
    bool is_missing = (found == sizes.end() || found->second != kept.file.size) && is_current(kept.file);
    if (is_missing) {
      if (!kept.is_missing) is_intact_ = false;
      REGROW_LET(is_back, put_back(kept));
      is_missing = !is_back;
    }
    if (is_missing && !kept.is_missing)
      log::error("{}{} is missing, or has the wrong size", prefix_.url(), kept.file.key());
    index_->set_missing(kept.file, is_missing);
    if (is_missing && kept.file.name == kDataKeyName) has_key = false;
  }
  if (std::ranges::count(listing.inheritances, index_->owner().claim.epoch) == 0)
    REGROW_TRY(put_inheritance_back());
  is_intact_ = has_key;
  return {};
}

// Removes the objects of earlier epochs that this epoch did not inherit. A stray object of the current epoch,
// from an upload whose answer was lost, stays until the next epoch: a successor could inherit the object
// before the request to remove it arrives.
void BucketStore::remove_strays(const Prefix::Listing& listing) {
  const std::uint64_t epoch = index_->owner().claim.epoch;
  std::vector<std::string> strays;
  for (const StoredFile& file : listing.files) {
    const std::optional<BucketIndex::Kept> kept = index_->find_kept(file.name);
    if (file.epoch < epoch && !(kept && kept->file.key() == file.key()))
      strays.push_back(prefix_.key_of(file));
  }
  for (const std::uint64_t inheritance : listing.inheritances) {
    if (inheritance < epoch) strays.push_back(prefix_.inheritance_key(inheritance));
  }
  const Status removed = strays.empty() ? Status() : prefix_.bucket().remove(strays);
  const std::lock_guard lock(mutex_);
  findings_.refused_removal = removed ? std::nullopt : std::optional(removed.error());
}

Status BucketStore::tidy_up() {
  REGROW_TRY(mend_small_files());
  const std::uint64_t epoch = index_->owner().claim.epoch;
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
    // That epoch may have just been begun, or ended.
    if (!has_epoch_ || index_->owner().claim.epoch != epoch) return mended;
    REGROW_TRY(put_inheritance_back());
    note(fmt::format("{:08}/inherited", epoch));
  }
  return mended;
}

bool BucketStore::is_current(const StoredFile& file) const {
  const std::optional<BucketIndex::Kept> kept = index_->find(file.name);
  return kept && kept->file == file;
}

Status BucketStore::put_inheritance_back() {
  const std::lock_guard removing(removing_);
  if (!has_epoch_) return fail(Errc::unavailable, "{} is being claimed", prefix_.url());
  REGROW_TRY(check_claim());
  return start_epoch();
}

// Uploads a file again from its local copy. False if there is no local copy.
Result<bool> BucketStore::put_back(const BucketIndex::Kept& kept) {
  const StoredFile& file = kept.file;
  const std::lock_guard removing(removing_);
  if (!is_current(file)) return true;
  if (!has_epoch_) return fail(Errc::unavailable, "{} is being claimed", prefix_.url());
  const Bucket::Source source =
      kept.contents ? source_of(*kept.contents) : [&](std::uint64_t offset, std::size_t size) {
        return cache_->read_whole_copy(file, offset, size);
      };
  if (!source(0, 0)) return false;
  REGROW_TRY(check_partner_encryption(false));
  REGROW_TRY(check_claim());
  const Status stored = prefix_.bucket().put(prefix_.key_of(file), file.size, source);
  // The cache may have dropped its copy meanwhile.
  if (!stored && (shows_damage(stored.error()) || stored.error().code == Errc::io)) return false;
  REGROW_TRY(stored);
  log::warning("{}{} was missing or damaged, and is put back from the local copy", prefix_.url(), file.key());
  return true;
}

}  // namespace regrow
