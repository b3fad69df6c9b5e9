#include "backupd/roll_forward/roll_forward.hpp"

#include <algorithm>

namespace regrow::backupd {
namespace {

constexpr std::uint32_t kBatchRanges = kMaxFetchPages / kBackupRangePages;

// Whether the new backup can share no range with the base, which is empty or has an ancestor's images.
bool shares_nothing(const Backup& base) { return base.is_inherited() || base.page_count == 0; }

}  // namespace

RollForward::RollForward(FileStore& files, RollOrder order, std::uint64_t last_id)
    : files_(files),
      order_(std::move(order)),
      last_id_(last_id),
      reader_(files, kBatchRanges),
      writer_(files, base().identity, base().origin, order_.image_counter, order_.image_file_bytes) {
  ask(archiver::Locate{});
}

void RollForward::ask(archiver::Request::Body body) {
  question_ = archiver::encode_request(
      {++last_id_, {base().identity.database, order_.archive_epoch}, std::move(body)});
}

void RollForward::ask_for_log(Lsn from, ByteView cursor) {
  const PageRange pages{backup_.pages_of(batch_.begin).begin, backup_.pages_of(batch_.end - 1).end};
  ask(archiver::Lookup{pages, {from, backup_.end_lsn}, Bytes(cursor)});
}

Result<bool> RollForward::on_reply(const Bytes& message) {
  archiver::Reply reply = archiver::decode_reply(message);
  if (reply.is_garbled) return Failure(*reply.error());
  if (!question_ || reply.id != last_id_ || (reply.error() != nullptr && is_transient(*reply.error())))
    return false;
  question_.reset();
  if (step_ == Step::locate) {
    REGROW_LET(end, reply.take<archiver::ArchivedState>("the archiver"));
    REGROW_TRY(begin(end));
  } else if (step_ == Step::find_changes) {
    REGROW_LET(changed, reply.take<archiver::RangeNumbers>("the archiver"));
    for (const std::uint32_t range : changed) {
      if (range < ranges_.size()) pending_.insert(range);
    }
    step_ = Step::replay;
  } else {
    REGROW_LET(slice, reply.take<archiver::SliceView>("the archiver"));
    REGROW_ASSERT(replay_);
    REGROW_TRY(replay_->apply_slice(slice.lsns, slice.blocks, slice.owner));
    if (slice.more) ask_for_log(slice.lsns.end, slice.cursor);
  }
  return true;
}

Status RollForward::begin(const archiver::ArchivedState& end) {
  const Lsn target = end.lsn;
  Lsn oldest_open = target;
  for (const auto& open : end.open_transactions) oldest_open = std::min(oldest_open, open.first_lsn);
  if (const Lsn least = std::max(order_.least_lsn, base().end_lsn); target < least) {
    return fail(Errc::gap, "the archive ends at LSN {}, before {}", target.value, least.value);
  }
  backup_ = {.source = BackupSource::roll_forward,
             .page_count = std::max(end.page_count, base().page_count),
             .min_lsn = target,
             .end_lsn = target,
             .oldest_open_lsn = oldest_open};
  if (!shares_nothing(base())) {
    Result<RangeEntries> entries = read_range_entries(files_, base());
    if (!entries) {
      const Failure failure = with_context(entries.error(), "cannot read " + base().file_name());
      damage_ = Damage{order_.base, {}};
      return failure;
    }
    ranges_ = std::move(*entries);
  }
  ranges_.resize(backup_.range_count());
  for (std::uint32_t range = 0; range < ranges_.size(); ++range) {
    if (!may_share(range)) pending_.insert(range);
  }

  step_ = shares_nothing(base()) || base().min_lsn == target ? Step::replay : Step::find_changes;
  if (step_ == Step::find_changes) ask(archiver::ChangedPages{{base().min_lsn, target}});
  return {};
}

bool RollForward::may_share(std::uint32_t range) const {
  return !shares_nothing(base()) && range < base().range_count() &&
         base().pages_of(range) == backup_.pages_of(range);
}

std::uint64_t RollForward::pages_left() const {
  if (step_ < Step::replay) return base().page_count;
  return (pending_.size() + batch_.size()) * kBackupRangePages;
}

Status RollForward::work() {
  REGROW_ASSERT(!question_ && !is_done());
  if (replay_) return store_batch();
  if (!pending_.empty()) return load_batch();
  if (step_ == Step::copy_out) return finish();
  plan_copy_out();
  return {};
}

char* RollForward::memory_of(std::uint32_t range) {
  REGROW_ASSERT(batch_.contains(range));
  return memory_.data() + std::size_t{range - batch_.begin} * kBackupRangePages * kPageBytes;
}

std::uint64_t RollForward::lsn_sum(std::uint32_t range) {
  std::uint64_t sum = 0;
  for (std::size_t page = 0; page < backup_.pages_of(range).size(); ++page) {
    sum += Page(memory_of(range) + page * kPageBytes).lsn().value;
  }
  return sum;
}

Status RollForward::load_batch() {
  batch_ = {*pending_.begin(), *pending_.begin()};
  while (batch_.size() < kBatchRanges && pending_.erase(batch_.end) > 0) ++batch_.end;
  const PageRange pages{backup_.pages_of(batch_.begin).begin, backup_.pages_of(batch_.end - 1).end};
  memory_.resize(std::max(memory_.size(), pages.size() * kPageBytes));

  const Result<Images> images = reader_.read(base(), pages);
  if (!images) {
    damage_ = Damage{order_.base, pages};
    return Failure(images.error());
  }
  replay_.emplace(base().identity.database, pages, backup_.end_lsn, memory_.data());
  // A range that is only copied out is known to have no new log.
  const Lsn covered = step_ == Step::copy_out ? backup_.end_lsn : images->min_lsn;
  REGROW_TRY(replay_->load_images(covered, images->page_count, images->blocks(), images->owner));
  lsn_sums_.clear();
  for (std::uint32_t range = batch_.begin; range < batch_.end; ++range) lsn_sums_.push_back(lsn_sum(range));
  if (covered < backup_.end_lsn) ask_for_log(covered, {});
  return {};
}

Status RollForward::store_batch() {
  // R3: this fails unless the slices covered all log from the images to the target.
  REGROW_TRY(replay_->finish());
  replay_.reset();
  for (std::uint32_t range = batch_.begin; range < batch_.end; ++range) {
    const PageRange pages = backup_.pages_of(range);
    pages_done_ += pages.size();
    // The archiver may name ranges that have not changed.
    if (step_ == Step::replay && may_share(range) && lsn_sum(range) == lsn_sums_[range - batch_.begin])
      continue;
    REGROW_LET(encoded, encode_range(base().identity.database, pages.begin, backup_.min_lsn,
                                     {memory_of(range), pages.size() * kPageBytes}));
    REGROW_LET(entry, writer_.append(encoded, backup_.min_lsn));
    ranges_[range] = entry;
  }
  batch_ = {};
  return {};
}

std::map<ImageId, std::uint64_t> RollForward::live_bytes() const {
  std::map<ImageId, std::uint64_t> live;
  for (const RangeEntry& entry : ranges_) live[entry.image] += entry.bytes;
  return live;
}

// Chooses the shared ranges to copy into new files. Afterwards, at least half of each of the backup's files
// is in use, and few files are small.
void RollForward::plan_copy_out() {
  step_ = Step::copy_out;
  if (shares_nothing(base())) return;
  const std::map<ImageId, std::uint64_t> live = live_bytes();
  std::set<ImageId> leaving;
  std::vector<std::pair<std::uint64_t, ImageId>> small;
  for (const ImageFile& image : base().images) {
    const auto found = live.find(image.id);
    if (found == live.end()) continue;
    if (2 * found->second < image.bytes) {
      leaving.insert(image.id);
    } else if (4 * image.bytes < order_.image_file_bytes) {
      small.emplace_back(found->second, image.id);
    }
  }
  if (small.size() >= kMaxSmallImages) {
    std::sort(small.begin(), small.end());
    for (std::size_t i = 0; i < small.size() / 2; ++i) leaving.insert(small[i].second);
  }
  for (std::uint32_t range = 0; range < ranges_.size(); ++range) {
    if (leaving.contains(ranges_[range].image)) pending_.insert(range);
  }
}

Status RollForward::finish() {
  REGROW_ASSERT(pending_.empty() && batch_.empty());
  REGROW_LET(written, writer_.finish());
  if (!shares_nothing(base())) {
    const std::map<ImageId, std::uint64_t> live = live_bytes();
    std::copy_if(base().images.begin(), base().images.end(), std::back_inserter(backup_.images),
                 [&](const ImageFile& image) { return live.contains(image.id); });
  }
  backup_.add_new_images(written);
  for (RangeEntry& entry : ranges_) entry.min_lsn = backup_.min_lsn;
  step_ = Step::done;
  return {};
}

}  // namespace regrow::backupd
