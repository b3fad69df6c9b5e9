#include "archiver/run_writer.hpp"

#include "archiver/limits.hpp"
#include "common/format/block.hpp"
#include "common/format/file_header.hpp"

namespace regrow::archiver {
namespace {

constexpr std::size_t kWriteBytes = 256 * kKiB;
// Sorted order jumps about the workspace, so nearly every record is a cache miss.
constexpr std::size_t kPrefetchDistance = 16;

}  // namespace

RunWriter::RunWriter(FileStore::Draft& draft, Identity identity, const Origin& origin, LsnRange lsns)
    : draft_(draft),
      run_{identity.database, lsns},
      buffer_(encode_file_header({FileKind::run, identity, origin, lsns.begin.value})) {}

Status RunWriter::add_page_record(RunKey key, bool is_image, ByteView encoded) {
  if (pages_.empty() || pages_.back() != key.page) pages_.push_back(key.page);
  if (is_image && index_.images.size() < kMaxImageMarks) index_.images.push_back(key);
  if (block_.contents().empty()) first_key_ = key;
  last_key_ = key;
  block_.add(key.lsn, encoded);
  return block_.contents().size() >= kBlockTargetBytes ? end_block() : Status();
}

Status RunWriter::add_event(Lsn lsn, ByteView encoded) {
  REGROW_TRY(end_page_blocks());
  block_.add(lsn, encoded);
  return block_.contents().size() >= kBlockTargetBytes ? end_block() : Status();
}

Result<RunInfo> RunWriter::finish(const LogState& at_begin, const LogState& at_end) {
  REGROW_TRY(end_page_blocks());
  REGROW_TRY(end_block());

  run_.states_at = position();
  Bytes states;
  append_log_state(states, at_begin);
  append_log_state(states, at_end);
  append_block(buffer_, run_.database, Codec::lz4, states);

  run_.index_at = position();
  index_.filter = BloomFilter(pages_);
  append_block(buffer_, run_.database, Codec::none, encode_run_index(index_, run_.lsns.begin));

  run_.file_bytes = position() + kRunFooterBytes;
  buffer_ += encode_run_footer(run_);
  REGROW_TRY(draft_.append(buffer_));
  REGROW_TRY(draft_.publish());
  return run_;
}

Status RunWriter::end_block() {
  if (block_.contents().empty()) return {};
  const std::uint64_t offset = position();
  append_block(buffer_, run_.database, Codec::lz4, block_.contents());
  block_.clear();
  if (run_.events_at == 0) {
    index_.blocks.push_back({offset, first_key_.lsn, last_key_.lsn, first_key_.page, last_key_.page,
                             static_cast<std::uint32_t>(position() - offset)});
  }
  if (buffer_.size() < kWriteBytes) return {};
  REGROW_TRY(draft_.append(buffer_));
  written_ += buffer_.size();
  buffer_.clear();
  return {};
}

Status RunWriter::end_page_blocks() {
  if (run_.events_at != 0) return {};
  REGROW_TRY(end_block());
  run_.events_at = position();
  return {};
}

Result<RunInfo> write_run(FileStore& store, Identity identity, const Origin& origin,
                          const SealedWorkspace& sealed) {
  const Workspace& workspace = *sealed.records;
  REGROW_LET(draft, store.create(RunInfo{identity.database, workspace.range()}.file_name()));
  RunWriter writer(*draft, identity, origin, workspace.range());

  const std::vector<Workspace::Slot> sorted = workspace.sorted_page_records();
  for (std::size_t index = 0; index < sorted.size(); ++index) {
    if (index + kPrefetchDistance < sorted.size()) workspace.prefetch(sorted[index + kPrefetchDistance]);
    const Workspace::Slot slot = sorted[index];
    REGROW_TRY(writer.add_page_record({slot.page(), workspace.lsn_of(slot)}, slot.is_image(),
                                      workspace.record(slot)));
  }
  for (std::size_t index = 0, count = workspace.record_count(); index < count; ++index) {
    const Workspace::Slot slot = workspace.slot(index);
    if (slot.page() == PageId::max())
      REGROW_TRY(writer.add_event(workspace.lsn_of(slot), workspace.record(slot)));
  }
  return writer.finish(sealed.at_begin, sealed.at_end);
}

}  // namespace regrow::archiver
