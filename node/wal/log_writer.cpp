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

}  // namespace

Result<Lsn> recover_log_end(const LogFolder& folder, Lsn known_durable) {
  REGROW_LET(starts, folder.list());
  if (starts.empty()) {
    if (known_durable > folder.first_lsn) return damaged(folder.path, folder.first_lsn, known_durable);
    return folder.first_lsn;
  }
  // A file is begun only when the one before is durable, so only the last can be torn.
  const Lsn start = starts.back();
  REGROW_LET(file, folder.open(start, true));
  REGROW_LET(size, file->size());
  const AlignedBuffer bytes(size / kLogBlockBytes * kLogBlockBytes);
  REGROW_LET(read, file->read(0, bytes.span()));

  Lsn end = start;
  Lsn next = start;
  std::uint64_t last_batch = 1;
  std::uint64_t kept_blocks = 1;
  bool unbroken = true;
  for (std::uint64_t number = 1; number < read / kLogBlockBytes; ++number) {
    const auto block = folder.decode_block(bytes.data() + number * kLogBlockBytes, start, number);
    if (block) known_durable = std::max(known_durable, block->durable);
    unbroken = unbroken && block && block->lsn == next;
    if (!unbroken) continue;
    next = block->end();
    if (block->ends_batch) {
      end = next;
      last_batch = std::exchange(kept_blocks, number + 1);
    }
  }
  if (end < known_durable) return damaged(folder.file_path(start), end, known_durable);

  if (end == start) {
    // It holds no log, and the writer's first file will replace it.
    REGROW_TRY(file->truncate(kLogBlockBytes));
    REGROW_TRY(file->sync());
    return end;
  }
  // The last batch may be only in a cache, even after a sync that failed.
  REGROW_TRY(file->write(
      last_batch * kLogBlockBytes,
      bytes.view().substr(last_batch * kLogBlockBytes, (kept_blocks - last_batch) * kLogBlockBytes)));
  REGROW_TRY(file->truncate(kept_blocks * kLogBlockBytes));
  REGROW_TRY(file->sync());
  REGROW_TRY(folder.disk.sync_folder(folder.path));
  return end;
}

LogWriter::LogWriter(LogFolder folder, Lsn end, std::uint64_t file_bytes)
    : folder_(std::move(folder)), end_(end), file_bytes_(file_bytes) {}

Status LogWriter::start_file() {
  REGROW_LET(names, folder_.disk.list(folder_.path));
  const auto ready = std::find_if(names.begin(), names.end(),
                                  [](const std::string& name) { return name.ends_with(kFreeLogSuffix); });
  const std::string draft = folder_.path + "/next.draft";
  const bool has_draft = std::binary_search(names.begin(), names.end(), "next.draft");
  if (ready != names.end()) REGROW_TRY(folder_.disk.rename(folder_.path + "/" + *ready, draft));
  REGROW_LET(file, folder_.disk.open(draft, {.create = ready == names.end() && !has_draft, .direct = true}));

  const AlignedBuffer first(kLogBlockBytes);
  std::memset(first.data(), 0, first.size());
  encode_file_header(folder_.file_header(end_)).copy(first.data(), kFileHeaderBytes);
  REGROW_TRY(file->write(0, first.view()));
  REGROW_LET(size, file->size());
  if (size > file_bytes_) REGROW_TRY(file->truncate(file_bytes_));
  REGROW_TRY(publish(folder_.disk, *file, draft, folder_.file_path(end_)));
  REGROW_LET(named, folder_.disk.open(folder_.file_path(end_), {.direct = true}));

  if (file_) closed_bytes_ += std::max(file_bytes_, next_block_ * kLogBlockBytes);
  file_ = std::move(named);
  file_start_ = end_;
  next_block_ = 1;
  return {};
}

Status LogWriter::check_file() const {
  return file_ ? file_->check_path() : folder_.list().map([](const auto&) {});
}

Status LogWriter::append(ByteView records) {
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
