#include "backupd/stand_in/stand_in_log.hpp"

#include <algorithm>

#include "common/base/limits.hpp"
#include "common/failover/log_groups.hpp"
#include "common/format/file_header.hpp"
#include "common/io/file_store.hpp"
#include "common/peers/archive.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::backupd {

StandInLog::StandInLog(StandInFolder& folder, DatabaseId database, Lease& lease)
    : folder_(folder),
      lease_(lease),
      codec_{{database, Epoch{}}, folder.cipher},
      first_serial_(lease.record().stand_in_files.begin) {}

LsnRange StandInLog::range() const {
  return files_.empty() ? LsnRange{} : LsnRange{files_.front().begin(), files_.back().end.lsn};
}

Result<Bytes> StandInLog::read_file(std::uint64_t serial, std::uint64_t offset, std::uint64_t end) const {
  REGROW_LET(file, folder_.disk.open(path_of(serial), {.read_only = true}));
  REGROW_LET(size, file->size());
  Bytes bytes(std::min(end, size) - std::min(offset, size), '\0');
  REGROW_LET(read, file->read(offset, bytes));
  bytes.resize(read);
  return bytes;
}

Status StandInLog::recover() {
  const Range<std::uint64_t> named = lease_.record().stand_in_files;
  for (std::uint64_t serial = named.begin; serial < named.end; ++serial) {
    const Status recovered = recover_file(serial, serial + 1 == named.end);
    if (recovered) continue;
    const Failure cause = with_context(recovered.error(), "cannot use " + path_of(serial));
    if (recovered.error().code == Errc::invalid_argument) return cause;
    note_loss(cause.value());
    break;
  }
  is_durable_ = files_.empty() && serials() == named;
  if (const Status durable = make_durable(); !durable)
    log::error("backupd cannot stand in for the archiver: {}", durable.error().message);
  return {};
}

Status StandInLog::recover_file(std::uint64_t serial, bool is_last) {
  REGROW_LET(bytes, read_file(serial, 0, UINT64_MAX));
  REGROW_LET(contents, scan_stand_in_file(bytes, codec_.identity.database, codec_.cipher));
  const Lsn begin = contents.frames.begin();
  if (!files_.empty()) {
    FrameIndex& before = files_.back();
    if (contents.epoch != epoch() || begin < before.begin() || begin > before.end.lsn)
      return fail(Errc::corrupt, "it does not go on where the file before it ends");
    before.end.lsn = begin;  // A frame beyond this failed, and was never acknowledged.
  }
  codec_.identity.epoch = contents.epoch;
  files_.push_back(std::move(contents.frames));
  // Damage in any other file shows as a gap before the next.
  if (is_last && contents.is_damaged) return fail(Errc::corrupt, "it is damaged");
  return {};
}

// R15: commits that were acknowledged may now have only the node's copy.
void StandInLog::note_loss(const Error& cause) {
  log::error("backupd has lost stand-in log, and is on probation until the node is heard from: {}",
             cause.message);
  static_cast<void>(lease_.begin_probation());
}

Status StandInLog::make_durable() {
  if (is_durable_) return {};
  // This also saves any probation, which must be durable before the damage that caused it is cut away.
  REGROW_TRY(name_files(serials()));
  if (!files_.empty()) {
    // A sync alone is not enough: after a failed write, the OS may keep bytes that it will never store.
    const std::uint64_t last = serials().end - 1;
    const FramePlace end = files_.back().end;
    REGROW_LET(file, folder_.disk.open(path_of(last), {}));
    REGROW_LET(bytes, read_file(last, 0, end.offset));
    REGROW_LET(contents, scan_stand_in_file(bytes, codec_.identity.database, codec_.cipher));
    if (contents.frames.end.offset != end.offset)
      return fail(Errc::corrupt, "{} has changed; restart backupd", path_of(last));
    REGROW_TRY(file->truncate(end.offset));
    REGROW_TRY(file->write(0, bytes));
    REGROW_TRY(file->sync());
  }
  is_durable_ = true;
  return {};
}

Status StandInLog::stage(Epoch epoch, const StandIn& batch) {
  const RawLog& sent = batch.log;
  if (sent.records.size() > archiver::kMaxAppendBytes) {
    return fail(Errc::too_large, "a batch of {} bytes is past the limit of {}; send smaller ones",
                sent.records.size(), archiver::kMaxAppendBytes);
  }
  if (sent.lsn > kMaxStandInLsn)
    return fail(Errc::invalid_argument, "no log reaches LSN {}; check the sender", sent.lsn.value);
  if (!sent.is_intact(codec_.identity.database))
    return fail(Errc::corrupt, "the batch at LSN {} fails its checksum; send it again", sent.lsn.value);
  // R2: the archiver would refuse such log in a takeover, when it is too late to ask for it again.
  if (first_groups(sent.lsn, sent.records, SIZE_MAX).size() != sent.records.size())
    return fail(Errc::malformed, "the batch at LSN {} is not whole groups of records", sent.lsn.value);
  REGROW_TRY(make_durable());
  if (sent.records.empty()) return {};

  // R11: a later epoch exists only once the archiver has taken the earlier one's log, and ended it.
  if (epoch != codec_.identity.epoch) {
    REGROW_ASSERT(staged_.empty());
    REGROW_TRY(drop_files(files_.size()));
    codec_.identity.epoch = epoch;
  }
  // The log of an earlier stand-in must not be in the way. The node may have trimmed what would continue it,
  // and the archiver may have died before it told backupd that this log can go.
  if (staged_.empty() && (sent.lsn > range().end || is_full(batch)))
    REGROW_TRY(drop_archived(batch.archived));
  if (staged_.empty()) staged_at_ = files_.empty() ? sent.lsn : range().end;
  REGROW_TRY(check_start(epoch, batch));
  REGROW_TRY(check_matches(sent.lsn, sent.records));
  const Lsn end = staged_at_ + staged_.size();
  if (sent.end() <= end) return {};
  if (is_full(batch)) {
    return fail(
        Errc::log_full,
        "backupd's stand-in log has reached node.log_limit; start the archiver, and let backupd reach it");
  }
  staged_.append(sent.records.substr(end - sent.lsn));
  return {};
}

bool StandInLog::is_full(const StandIn& batch) const {
  return batch.limit_bytes != 0 && range().size() >= batch.limit_bytes;
}

// R15: with the archive, the stand-in log must have no gap, or it is no copy.
Status StandInLog::check_start(Epoch epoch, const StandIn& batch) const {
  const bool is_first = files_.empty() && staged_.empty();
  const Lsn archived = std::max(batch.archived, epoch == archived_epoch_ ? archived_end_ : Lsn{});
  const Lsn end = is_first ? archived : staged_at_ + staged_.size();
  if (batch.log.lsn <= end) return {};
  return fail(Errc::gap, "backupd lacks the log from LSN {} to this batch at {}; send the log from there",
              end.value, batch.log.lsn.value);
}

// R1: a batch that is sent again must match the stored bytes.
Status StandInLog::check_matches(Lsn lsn, ByteView records) const {
  const Lsn begin = files_.empty() ? staged_at_ : range().begin;
  const Lsn end = std::min(lsn + records.size(), staged_at_ + staged_.size());
  for (Lsn at = std::max(lsn, begin); at < end;) {
    REGROW_LET(held,
               at < staged_at_ ? read_from(at, end - at) : Result<Bytes>(staged_.substr(at - staged_at_)));
    held.resize(std::min(held.size(), end - at));
    if (!records.substr(at - lsn).starts_with(held)) {
      return fail(
          Errc::condition_failed,
          "the batch at LSN {} differs from backupd's stand-in log; check that only one node runs the "
          "database",
          lsn.value);
    }
    at = at + held.size();
  }
  return {};
}

Status StandInLog::sync() {
  if (staged_.empty()) return {};
  const Status written = write_frame(staged_at_, std::exchange(staged_, {}));
  if (written) return {};
  return fail(written.error().code, "backupd cannot store stand-in log: {}", written.error().message);
}

Status StandInLog::write_frame(Lsn lsn, ByteView records) {
  if (!open_file_ || files_.back().end.offset >= folder_.file_bytes) REGROW_TRY(start_file(lsn));
  const FramePlace place = files_.back().end;
  REGROW_ASSERT(place.lsn == lsn);
  // R9: unless every step succeeds, the next frame goes to a new file.
  const std::shared_ptr<File> file = std::exchange(open_file_, nullptr);
  const Bytes frame = codec_.encode(place, records);
  REGROW_TRY(file->write(place.offset, frame));
  REGROW_TRY(file->sync());
  if (Status is_there = file->check_path(); !is_there) {
    // An error that passes must not cost the log that is there.
    const Result<std::shared_ptr<File>> again =
        folder_.disk.open(path_of(serials().end - 1), {.read_only = true});
    if (again || again.error().code != Errc::not_found) return is_there;
    note_loss(is_there.error());
    static_cast<void>(drop_files(files_.size()));
    return is_there;
  }
  open_file_ = file;
  files_.back().add_frame({lsn + records.size(), place.offset + frame.size()});
  return {};
}

// The file is whole before the record names it, and the record names it before it gets a frame. So a named
// file that is missing or has no header is damage.
Status StandInLog::start_file(Lsn begin) {
  open_file_.reset();
  // A last file without frames is replaced, so that a failing disk does not fill with such files.
  if (!files_.empty() && files_.back().begin() == begin) {
    REGROW_TRY(name_files({first_serial_, serials().end - 1}));
    files_.pop_back();
  }
  const std::uint64_t serial = serials().end;
  std::erase(folder_.garbage, name_of(serial));
  REGROW_TRY(allow_missing(folder_.disk.remove(path_of(serial))));
  REGROW_LET(file, folder_.disk.open(path_of(serial), {.create = true}));
  REGROW_TRY(file->write(0, encode_file_header({FileKind::stand_in, codec_.identity, {}, begin.value})));
  REGROW_TRY(file->sync());
  REGROW_TRY(folder_.disk.sync_folder(folder_.path));
  REGROW_TRY(name_files({first_serial_, serial + 1}));
  files_.emplace_back(begin);
  open_file_ = file;
  return {};
}

Result<Bytes> StandInLog::read_from(Lsn lsn, std::size_t bytes) const {
  REGROW_ASSERT(range().contains(lsn));
  const auto file = std::ranges::find_if(files_, [&](const FrameIndex& each) { return each.end.lsn > lsn; });
  const std::uint64_t serial = first_serial_ + static_cast<std::uint64_t>(file - files_.begin());
  const FramePlace first = *std::prev(std::ranges::upper_bound(file->places, lsn, {}, &FramePlace::lsn));
  const auto after = std::ranges::lower_bound(file->places, lsn + bytes, {}, &FramePlace::lsn);
  const FramePlace last = after == file->places.end() ? file->end : *after;
  const Lsn end = std::min(last.lsn, file->end.lsn);
  REGROW_LET(stored, read_file(serial, first.offset, last.offset));
  Bytes records;
  for (FramePlace place = first; place.lsn < end;) {
    const auto next = codec_.decode(ByteView(stored).substr(place.offset - first.offset), place, records);
    if (!next) {
      return fail(Errc::corrupt, "{} is damaged at LSN {}; restart backupd, which then gives that log up",
                  path_of(serial), place.lsn.value);
    }
    place = *next;
  }
  return records.substr(lsn - first.lsn, end - lsn);
}

Result<Bytes> StandInLog::read(Epoch epoch, LsnRange lsns) const {
  if (lsns.empty()) return Bytes();
  if (files_.empty() || epoch != this->epoch() || lsns.begin < range().begin) {
    return fail(Errc::gap, "backupd has no stand-in log of epoch {} at LSN {}; ask the archiver", epoch.value,
                lsns.begin.value);
  }
  if (lsns.begin >= range().end) return Bytes();
  REGROW_LET(records, read_from(lsns.begin, std::min(kSliceBytes, lsns.size())));
  records.resize(first_groups(lsns.begin, ByteView(records).substr(0, lsns.size()), kSliceBytes).size());
  if (!records.empty()) return std::move(records);
  return fail(Errc::invalid_argument, "LSNs {} to {} do not lie between groups of records", lsns.begin.value,
              lsns.end.value);
}

void StandInLog::on_archived(Epoch epoch, Lsn end) {
  REGROW_ASSERT(staged_.empty());
  archived_epoch_ = epoch;
  archived_end_ = end;
  if (epoch < this->epoch()) return;
  // A later epoch has begun beyond all this log. After a failure, the archiver's next word tries again.
  static_cast<void>(drop_archived(epoch > this->epoch() ? Lsn::max() : end));
}

// R15: the archiver has acknowledged the log below `end`, and so has the second copy now.
Status StandInLog::drop_archived(Lsn end) {
  const auto is_needless = [&](const FrameIndex& file) { return file.end.lsn <= end; };
  return drop_files(static_cast<std::size_t>(std::ranges::count_if(files_, is_needless)));
}

// After a failure the record may name either set of files, so no log counts until it has been saved again.
Status StandInLog::name_files(Range<std::uint64_t> named) {
  Status saved = lease_.save_stand_in_files(named);
  if (!saved) is_durable_ = false;
  return saved;
}

Status StandInLog::drop_files(std::size_t count) {
  if (count == 0) return {};
  REGROW_TRY(name_files({first_serial_ + count, serials().end}));
  for (; count > 0; --count, files_.pop_front()) folder_.garbage.push_back(name_of(first_serial_++));
  if (files_.empty()) open_file_.reset();
  return {};
}

}  // namespace regrow::backupd
