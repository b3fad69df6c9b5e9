#include "node/wal/log_writer.hpp"

#include <algorithm>

namespace regrow::node {
namespace {

Failure damaged(const std::string& path, Lsn from, Lsn known_durable) {
  return fail(
      Errc::corrupt,
      "{} is damaged at LSN {}, though the log was durable up to {}. The node does not start, since commits "
      "would be lost. To go on from the archive, move the log folder away and run `regrow up DIR --takeover`",
      path, from.value, known_durable.value);
}

bool lacks_room(const Status& written) { return !written && written.error().code == Errc::no_space; }

// Where the file system copies on write, even a ready file cannot be written on a full disk. But removing the
// file gives its space back. Gives false if no ready file is left.
Result<bool> give_up_ready_file(const LogFolder& folder) {
  REGROW_LET(path, folder.find_ready_file());
  if (!path) return false;
  REGROW_LET(file, folder.disk.open(*path, {}));
  REGROW_TRY(folder.disk.remove(*path));
  REGROW_TRY(folder.disk.sync_folder(folder.path));
  // A reader may still have the file open from its time as a log file, which would keep the space in use.
  REGROW_TRY(file->truncate(0));
  return true;
}

// The last file of the log, as it is found.
struct LastFile {
  LogEnd end;
  Lsn start;
  Lsn known_durable;
  std::shared_ptr<File> file;  // Null if the log has no file.
  AlignedBuffer bytes;
  std::uint64_t last_batch = 1;  // The first block of the last whole batch.
  std::uint64_t kept_blocks = 1;
};

// Whether an invalid block is as this file got it: zeroes, or a block from the file's earlier use. A batch's
// first block has its LSN twice, so no single flipped bit makes that block look so.
bool is_unused(const char* block, Lsn file_start) {
  const auto lsn = load<Lsn>(block + 8);
  return (lsn < file_start && load<Lsn>(block + 16) <= lsn) ||
         std::all_of(block, block + kLogBlockHeaderBytes, [](char byte) { return byte == 0; });
}

Result<LastFile> read_last_file(const LogFolder& folder, Lsn known_durable) {
  REGROW_LET(starts, folder.list());
  if (starts.empty()) {
    if (known_durable > folder.first_lsn) return damaged(folder.path, folder.first_lsn, known_durable);
    return LastFile{{folder.first_lsn}};
  }
  // A file is begun only when the one before is durable, so only the last can be torn.
  const Lsn start = starts.back();
  REGROW_LET(file, folder.open(start, true));
  REGROW_LET(size, file->size());
  LastFile last{{start}, start, known_durable, file, AlignedBuffer(size / kLogBlockBytes * kLogBlockBytes)};
  REGROW_LET(read, file->read(0, last.bytes.span()));

  Lsn next = start;
  std::uint64_t last_valid = 0;
  bool unbroken = true;
  for (std::uint64_t number = 1; number < read / kLogBlockBytes; ++number) {
    const auto block = folder.decode_block(last.bytes.data() + number * kLogBlockBytes, start, number);
    if (block) last.known_durable = std::max(last.known_durable, block->durable);
    if (block) last_valid = number;
    unbroken = unbroken && block && block->lsn == next;
    if (!unbroken) continue;
    next = block->end();
    if (block->ends_batch) {
      last.end.lsn = next;
      last.last_batch = std::exchange(last.kept_blocks, number + 1);
    }
  }
  // R4: a bad block is damage, and no torn tail, if a later block or a checkpoint shows that it was durable.
  if (last.end.lsn < last.known_durable)
    return damaged(folder.file_path(start), last.end.lsn, last.known_durable);
  last.end.is_torn = last_valid >= last.kept_blocks || size % kLogBlockBytes != 0 ||
                     (last.kept_blocks < read / kLogBlockBytes &&
                      !is_unused(last.bytes.data() + last.kept_blocks * kLogBlockBytes, start));
  return last;
}

std::string torn_mark(const LogFolder& folder) { return fmt::format("{}/{}", folder.path, kTornMark); }

}  // namespace

Result<LogEnd> find_log_end(const LogFolder& folder, Lsn known_durable) {
  REGROW_LET(last, read_last_file(folder, known_durable));
  REGROW_LET(names, folder.disk.list(folder.path));
  return LogEnd{last.end.lsn, last.end.is_torn || std::ranges::binary_search(names, kTornMark)};
}

Status take_back_log(const LogFolder& folder, std::span<const Bytes> batches, std::uint64_t file_bytes) {
  if (!batches.empty()) {
    // The cut erases the evidence of the tear, so the mark stands for it until the log is whole.
    const auto mark = folder.disk.open(torn_mark(folder), {.create = true});
    if (!mark && mark.error().code != Errc::already_exists) return Failure(mark.error());
    REGROW_TRY(folder.disk.sync_folder(folder.path));
    REGROW_LET(end, recover_log_end(folder, {}));
    LogWriter writer(folder, end, file_bytes);
    for (const Bytes& batch : batches) REGROW_TRY(writer.append(batch));
  }
  REGROW_LET(names, folder.disk.list(folder.path));
  return std::ranges::binary_search(names, kTornMark) ? folder.disk.remove(torn_mark(folder)) : Status();
}

Result<Lsn> recover_log_end(const LogFolder& folder, Lsn known_durable) {
  REGROW_LET(last, read_last_file(folder, known_durable));
  const auto& [found, start, proven_durable, file, bytes, last_batch, kept_blocks] = last;
  const Lsn end = found.lsn;
  if (!file) return end;
  if (end == start) {
    // The file holds no log, and the writer's first file will replace it.
    REGROW_TRY(file->truncate(kLogBlockBytes));
    REGROW_TRY(file->sync());
    return end;
  }
  REGROW_TRY(file->truncate(kept_blocks * kLogBlockBytes));
  // R1: the last batch may be only in a cache, even after a sync that failed. So it is written again.
  const ByteView batch =
      bytes.view().substr(last_batch * kLogBlockBytes, (kept_blocks - last_batch) * kLogBlockBytes);
  for (bool is_written = end == proven_durable; !is_written;) {
    const Status written = file->write(last_batch * kLogBlockBytes, batch);
    if (!lacks_room(written) || !give_up_ready_file(folder).value_or(false)) REGROW_TRY(written);
    is_written = written.has_value();
  }
  REGROW_TRY(file->sync());
  REGROW_TRY(folder.disk.sync_folder(folder.path));
  return end;
}

Status LogWriter::start_file() {
  REGROW_LET(names, folder_.disk.list(folder_.path));
  REGROW_LET(ready, folder_.find_ready_file());
  const std::string draft = folder_.path + "/next.draft";
  const bool has_draft = std::binary_search(names.begin(), names.end(), "next.draft");
  if (ready && !has_draft) REGROW_TRY(folder_.disk.rename(*ready, draft));
  REGROW_LET(file, folder_.disk.open(draft, {.create = !ready && !has_draft, .direct = true}));

  const AlignedBuffer first(kLogBlockBytes);
  std::memset(first.data(), 0, first.size());
  encode_file_header(folder_.file_header(end_)).copy(first.data(), kFileHeaderBytes);
  REGROW_TRY(file->write(0, first.view()));
  REGROW_LET(size, file->size());
  if (size > file_bytes_) REGROW_TRY(file->truncate(file_bytes_));
  REGROW_TRY(publish(folder_.disk, *file, draft, folder_.file_path(end_)));
  REGROW_LET(named, folder_.disk.open(folder_.file_path(end_), {.direct = true}));

  end_file();
  file_ = std::move(named);
  is_made_ahead_ = size >= file_bytes_;
  file_start_ = end_;
  next_block_ = 1;
  return {};
}

void LogWriter::end_file() {
  // A file without log is replaced by the next.
  if (next_block_ > 1) closed_bytes_ += std::max(file_bytes_, next_block_ * kLogBlockBytes);
  file_.reset();
  next_block_ = 0;
}

Result<bool> LogWriter::make_room() {
  REGROW_LET(ready, folder_.find_ready_file());
  if (!ready || !file_ || is_made_ahead_) return give_up_ready_file(folder_);
  // Other programs can take space that is given back. So the log first moves on to a ready file, which has
  // its space already. What the failed write left must go, since after a crash other log may come to have
  // those LSNs.
  REGROW_TRY(file_->truncate(next_block_ * kLogBlockBytes));
  if (const Status synced = file_->sync(); !synced) return fail(Errc::io, "{}", synced.error().message);
  end_file();
  return true;
}

Status LogWriter::check_file() const {
  return file_ ? file_->check_path() : folder_.list().map([](const auto&) {});
}

Status LogWriter::append(ByteView records) {
  REGROW_ASSERT(!records.empty());
  while (true) {
    Status written = try_append(records);
    if (!lacks_room(written)) return written;
    REGROW_LET(has_room, make_room());
    if (!has_room) return written;
    shortage_ = written.error();
  }
}

Status LogWriter::try_append(ByteView records) {
  const std::size_t count = (records.size() + kLogBlockPayloadBytes - 1) / kLogBlockPayloadBytes;
  const std::size_t size = count * kLogBlockBytes;
  if (!file_ || (next_block_ > 1 && next_block_ * kLogBlockBytes + size > file_bytes_))
    REGROW_TRY(start_file());

  if (blocks_.size() < size) blocks_ = AlignedBuffer(2 * size);
  for (std::size_t i = 0; i < count; ++i) {
    const std::size_t at = i * kLogBlockPayloadBytes;
    folder_.encode_block(blocks_.data() + i * kLogBlockBytes, file_start_, next_block_ + i,
                         {end_ + at, end_, i + 1 == count, records.substr(at, kLogBlockPayloadBytes)});
  }
  REGROW_TRY(file_->write(next_block_ * kLogBlockBytes, blocks_.view().substr(0, size)));
  if (const Status synced = file_->sync(); !synced) return fail(Errc::io, "{}", synced.error().message);
  REGROW_TRY(check_file());
  next_block_ += count;
  end_ = end_ + records.size();
  return {};
}

}  // namespace regrow::node
