#include "archiver/tail/tail_reader.hpp"

#include <algorithm>

#include "archiver/log/limits.hpp"
#include "common/format/block.hpp"

namespace regrow::archiver {
namespace {

Result<Bytes> read_at(File& file, std::uint64_t offset, std::size_t most_bytes) {
  Bytes bytes(most_bytes, '\0');
  REGROW_LET(count, file.read(offset, bytes));
  bytes.resize(count);
  return bytes;
}

Result<std::uint64_t> first_frame_offset(File& file) {
  REGROW_LET(header, read_at(file, kFileHeaderBytes, kBlockHeaderBytes));
  REGROW_LET(size, block_size(header));
  return kFileHeaderBytes + size;
}

}  // namespace

Result<Bytes> LogBlocks::unpack(DatabaseId database) const {
  Bytes log;
  log.reserve(lsns.size());
  Bytes scratch;
  for (ByteView rest = stored; !rest.empty();) {
    REGROW_LET(size, block_size(rest));
    REGROW_LET(contents, open_block(rest.substr(0, size), database, scratch));
    log += contents;
    rest.remove_prefix(size);
  }
  return log;
}

Result<LogBlocks> TailReader::read(const Tail& tail, LsnRange wanted, std::size_t most_bytes) {
  const auto next_file = std::upper_bound(tail.files().begin(), tail.files().end(), wanted.begin);
  REGROW_ASSERT(!wanted.empty() && next_file != tail.files().begin());
  const Lsn begin = *std::prev(next_file);
  if (next_file != tail.files().end()) wanted.end = std::min(wanted.end, *next_file);

  LogBlocks blocks;
  const Status read = tail.open(begin).and_then([&](const std::shared_ptr<File>& file) -> Status {
    if (!place_ || place_->file != begin || place_->lsn > wanted.begin) {
      REGROW_LET(offset, first_frame_offset(*file));
      place_ = {begin, offset, begin};
    }
    return read_file(*file, tail, wanted, most_bytes, blocks);
  });
  if (read) return blocks;
  // To a caller, not_found would mean that the database is unknown.
  return fail(read.error().code == Errc::not_found ? Errc::gap : read.error().code,
              "cannot use {}: {}; restart the archiver, which goes on from what is left", tail.path_of(begin),
              read.error().message);
}

Status TailReader::read_file(File& file, const Tail& tail, LsnRange wanted, std::size_t most_bytes,
                             LogBlocks& out) {
  const DatabaseId database = tail.database();
  Bytes scratch;
  const auto wants_more = [&] { return place_->lsn < wanted.end && out.lsns.size() < most_bytes; };
  for (std::size_t window_bytes = most_bytes; out.stored.empty();) {
    const std::uint64_t window_at = place_->offset;
    REGROW_LET(window, read_at(file, window_at, window_bytes));
    while (wants_more()) {
      const std::optional<TailFrame> frame =
          decode_tail_frame(ByteView(window).substr(place_->offset - window_at), place_->offset, database,
                            place_->lsn, tail.cipher(), scratch);
      if (!frame) break;
      const LsnRange lsns{place_->lsn, place_->lsn + frame->log_bytes};
      *place_ = {place_->file, place_->offset + frame->stored_bytes, lsns.end};
      if (lsns.end <= wanted.begin) continue;
      out.lsns = {out.stored.empty() ? lsns.begin : out.lsns.begin, lsns.end};
      if (frame->is_compressed()) {
        out.stored += frame->payload;
      } else {
        append_block(out.stored, database, Codec::none, frame->payload);
      }
    }
    if (place_->offset > window_at) continue;
    // Either the frame is larger than the window, or the frame is damaged.
    if (window.size() < window_bytes || window_bytes > 2 * kMaxAppendBytes)
      return fail(Errc::corrupt, "it is damaged at LSN {}", place_->lsn.value);
    window_bytes *= 2;
  }
  return {};
}

}  // namespace regrow::archiver
