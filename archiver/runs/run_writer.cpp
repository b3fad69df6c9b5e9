#include "archiver/runs/run_writer.hpp"

#include "common/format/file_header.hpp"

namespace regrow::archiver {
namespace {

constexpr std::size_t kWriteBytes = 256 * kKiB;

}  // namespace

RunWriter::RunWriter(FileStore::Draft& draft, Identity identity, const Origin& origin, LsnRange lsns,
                     std::size_t part_blocks)
    : draft_(draft),
      run_{identity.database, lsns},
      part_blocks_(part_blocks),
      buffer_(encode_file_header({FileKind::run, identity, origin, lsns.begin.value})) {}

Status RunWriter::add_page_record(RunKey key, bool is_image, ByteView encoded) {
  if (pages_.empty() || pages_.back() != key.page) pages_.push_back(key.page);
  if (is_image) index_.images.push_back(key);
  if (block_.contents().empty()) entry_ = {.first_lsn = key.lsn, .first_page = key.page};
  entry_.last_lsn = key.lsn;
  entry_.newest_lsn = std::max(entry_.newest_lsn, key.lsn);
  entry_.last_page = key.page;
  block_.add(key.lsn, encoded);
  if (block_.contents().size() < kPageBlockBytes) return {};
  return index_.blocks.size() + 1 < part_blocks_ ? end_block() : end_part();
}

Status RunWriter::add_chapter(const EventLog::Blocks& events, const std::vector<ChangedRange>& ranges) {
  REGROW_TRY(end_part());
  Chapter chapter{{events.front()->lsns.begin, events.back()->lsns.end}, position()};
  std::vector<EventBlockEntry> entries;
  for (const auto& block : events) {
    const std::uint64_t offset = position();
    REGROW_TRY(write_block(Codec::lz4, block->contents));
    entries.push_back({block->lsns, offset, position(), block->summary});
    chapter.summary.add(block->summary);
  }
  chapter.index_at = position();
  REGROW_TRY(write_block(Codec::none, encode_event_index(entries)));
  chapter.ranges_at = position();
  REGROW_TRY(write_block(Codec::none, encode_changed_ranges(ranges, chapter.lsns.begin)));
  chapter.end = position();
  directory_.chapters.push_back(chapter);
  return {};
}

Status RunWriter::begin_copy(const Chapter& chapter) {
  REGROW_TRY(end_part());
  const auto moved = [&](std::uint64_t offset) { return position() + (offset - chapter.blocks_at); };
  directory_.chapters.push_back({chapter.lsns, position(), moved(chapter.index_at), moved(chapter.ranges_at),
                                 moved(chapter.end), chapter.summary});
  return {};
}

Status RunWriter::copy(ByteView stored) {
  buffer_ += stored;
  return flush_if_full();
}

Result<RunInfo> RunWriter::finish() {
  REGROW_ASSERT(!directory_.chapters.empty() && directory_.chapters.back().end == position());
  // R5: the chapters cover exactly the LSNs in the run's name.
  REGROW_ASSERT(directory_.chapters.front().lsns.begin == run_.lsns.begin &&
                directory_.chapters.back().lsns.end == run_.lsns.end);
  run_.chapters = directory_.chapters.size();
  run_.chapters_at = directory_.chapters.front().blocks_at;
  run_.directory_at = position();
  append_block(buffer_, run_.database, Codec::none, encode_run_directory(directory_, run_.lsns.begin));
  run_.file_bytes = position() + kRunFooterBytes;
  buffer_ += encode_run_footer(run_);
  REGROW_TRY(draft_.append(buffer_));
  REGROW_TRY(draft_.publish());
  return run_;
}

Status RunWriter::write_block(Codec codec, ByteView contents) {
  append_block(buffer_, run_.database, codec, contents);
  return flush_if_full();
}

Status RunWriter::flush_if_full() {
  if (buffer_.size() < kWriteBytes) return {};
  REGROW_TRY(draft_.append(buffer_));
  written_ += buffer_.size();
  buffer_.clear();
  return {};
}

Status RunWriter::end_block() {
  if (block_.contents().empty()) return {};
  entry_.offset = position();
  REGROW_TRY(write_block(Codec::lz4, block_.contents()));
  block_.clear();
  entry_.size = static_cast<std::uint32_t>(position() - entry_.offset);
  index_.blocks.push_back(entry_);
  return {};
}

Status RunWriter::end_part() {
  REGROW_TRY(end_block());
  if (index_.blocks.empty()) return {};
  Lsn newest;
  for (const BlockEntry& block : index_.blocks) newest = std::max(newest, block.newest_lsn);
  const std::uint64_t index_at = position();
  index_.filter = BloomFilter(pages_);
  REGROW_TRY(write_block(Codec::none, encode_run_index(index_, run_.lsns.begin)));
  directory_.parts.push_back(
      {index_.blocks.front().offset, index_at, position(), pages_.front(), pages_.back(), newest});
  index_ = {};
  pages_.clear();
  return {};
}

}  // namespace regrow::archiver
