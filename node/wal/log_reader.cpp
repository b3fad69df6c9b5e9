#include "node/wal/log_reader.hpp"

#include <algorithm>

#include "common/format/redo.hpp"

namespace regrow::node {
namespace {

constexpr std::size_t kMostBlocksPerRead = 256;
constexpr std::size_t kMostOpenFiles = 128;
// No group is longer: the largest is a split, with two full images.
constexpr std::size_t kLongestGroupBytes = kMaxLogRecordBytes;

std::size_t whole_prefix(Lsn start, ByteView bytes, bool of_groups) {
  std::size_t whole = 0;
  std::size_t at = 0;
  while (const auto record = decode_record(start + at, bytes.substr(at))) {
    at += record->encoded.size();
    if (!of_groups || !record->group_goes_on) whole = at;
  }
  return whole;
}

}  // namespace

LogReader::LogReader(LogFolder folder)
    : folder_(std::move(folder)), buffer_(kMostBlocksPerRead * kLogBlockBytes) {}

Result<Lsn> LogReader::oldest() const {
  REGROW_LET(starts, folder_.list());
  return starts.empty() ? folder_.first_lsn : starts.front();
}

Result<LogReader::OpenFile*> LogReader::file_with(Lsn lsn) {
  if (const auto after = files_.upper_bound(lsn); after != files_.begin()) {
    OpenFile& known = std::prev(after)->second;
    if (lsn < known.end && known.end != Lsn::max()) return &known;
  }
  REGROW_LET(starts, folder_.list());
  const auto after = std::upper_bound(starts.begin(), starts.end(), lsn);
  if (after == starts.begin()) return fail(Errc::gap, "the node's log no longer has LSN {}", lsn.value);
  files_.erase(files_.begin(), files_.lower_bound(starts.front()));
  if (files_.size() >= kMostOpenFiles) files_.clear();

  const Lsn start = *std::prev(after);
  const Lsn end = after != starts.end()         ? *after
                  : lsn < folder_.recovered_end ? folder_.recovered_end
                                                : Lsn::max();
  auto found = files_.find(start);
  if (found == files_.end() || found->second.end != end) {
    // The OS cache is not kept in step with direct writes, so the file that is being written is read
    // directly.
    REGROW_LET(file, folder_.open(start, end == Lsn::max()));
    found = files_.insert_or_assign(start, OpenFile{file, start, end, {}}).first;
  }
  REGROW_LET(size, found->second.file->size());
  found->second.blocks.resize(size / kLogBlockBytes, Lsn::max());
  return &found->second;
}

Result<std::vector<LogBlock>> LogReader::read_blocks(OpenFile& file, std::uint64_t first, std::size_t count) {
  count = std::min({count, kMostBlocksPerRead, file.blocks.size() - std::min(first, file.blocks.size())});
  REGROW_LET(size, file.file->read(first * kLogBlockBytes, buffer_.span().first(count * kLogBlockBytes)));
  std::vector<LogBlock> blocks;
  for (std::size_t i = 0; i < size / kLogBlockBytes; ++i) {
    const auto block = folder_.decode_block(buffer_.data() + i * kLogBlockBytes, file.start, first + i);
    if (!block) break;
    file.blocks[first + i] = block->lsn;
    blocks.push_back(*block);
  }
  return blocks;
}

Result<std::uint64_t> LogReader::block_with(OpenFile& file, Lsn lsn) {
  // Blocks are not all full, so this is a binary search. An invalid block counts as lying beyond the end.
  std::uint64_t low = 1;
  std::uint64_t high = file.blocks.size();
  while (low + 1 < high) {
    const std::uint64_t middle = (low + high) / 2;
    if (file.blocks[middle] == Lsn::max()) REGROW_TRY(read_blocks(file, middle, 1));
    (file.blocks[middle] <= lsn ? low : high) = middle;
  }
  return low;
}

Result<Bytes> LogReader::read(LsnRange range) {
  Bytes bytes;
  bytes.reserve(range.size());
  const auto take = [&](Lsn start, ByteView payload) {
    if (range.begin < start || range.begin >= start + payload.size()) return;
    const ByteView part = payload.substr(range.begin - start, range.size());
    bytes.append(part);
    range.begin = range.begin + part.size();
  };
  take(last_block_lsn_, last_block_);
  while (!range.empty()) {
    REGROW_LET(file, file_with(range.begin));
    REGROW_LET(first, block_with(*file, range.begin));
    REGROW_LET(blocks, read_blocks(*file, first, 1 + 2 * range.size() / kLogBlockPayloadBytes));
    const Lsn before = range.begin;
    for (const LogBlock& block : blocks) take(block.lsn, block.payload);
    if (range.begin == before) {
      const Lsn start = file->start;
      files_.erase(start);
      // A file that was trimmed while it was open is no damage.
      REGROW_LET(first_kept, oldest());
      return fail(before < first_kept ? Errc::gap : Errc::corrupt, "{} has no valid block with LSN {}",
                  folder_.file_path(start), before.value);
    }
    last_block_lsn_ = blocks.back().lsn;
    last_block_ = blocks.back().payload;
  }
  return bytes;
}

Result<Bytes> LogReader::read_groups(LsnRange range, std::size_t most_bytes) {
  REGROW_LET(bytes, read({range.begin,
                          std::min(range.end, range.begin + std::max(most_bytes, kLongestGroupBytes))}));
  bytes.resize(whole_prefix(range.begin, bytes, true));
  if (bytes.empty())
    return fail(Errc::corrupt, "the node's log has no whole group at LSN {}", range.begin.value);
  return std::move(bytes);
}

Result<Bytes> LogReader::read_records(Lsn from, Lsn until, std::size_t most_bytes) {
  REGROW_LET(bytes, read({from, std::min(until, from + most_bytes)}));
  bytes.resize(whole_prefix(from, bytes, false));
  return bytes.empty() ? read_record(from) : std::move(bytes);
}

Result<CommitsFound> LogReader::find_commits(const CommitSearch& search) {
  const Lsn from = search.lsns.begin;
  REGROW_LET(bytes, read_groups(search.lsns, 1 * kMiB));
  CommitsFound found{.reached = from + bytes.size()};
  bool is_sound = true;
  REGROW_TRY(
      for_each_record(from, bytes, [&](const LogRecord& each) { is_sound &= found.look_at(each, search); }));
  if (!is_sound) return fail(Errc::corrupt, "a commit record after LSN {} is malformed", from.value);
  return found;
}

Result<Bytes> LogReader::read_record(Lsn lsn) {
  constexpr std::size_t kSizeFieldBytes = 3;
  REGROW_LET(start, read({lsn, lsn + kSizeFieldBytes}));
  ByteReader in(start);
  const std::uint64_t rest = in.varint();
  return read({lsn, lsn + std::min(kSizeFieldBytes - in.rest().size() + rest, kMaxLogRecordBytes)});
}

Result<Lsn> LogReader::roll_forward(Page page, PageId id, Lsn wanted) {
  const auto broken = [&](Lsn lsn) {
    return fail(Errc::gap, "the log record at LSN {} does not continue page {}", lsn.value, id.value);
  };
  std::vector<std::pair<Lsn, Bytes>> chain;
  for (Lsn lsn = wanted; lsn > page.lsn();) {
    REGROW_LET(bytes, read_record(lsn));
    const auto record = decode_record(lsn, bytes);
    if (!record || !record->is_page_record() || record->page != id) return broken(lsn);
    // R2: a full image applies to any older page, so the chain ends there.
    const Lsn before = record->type == RecordType::page_image ? Lsn{} : record->previous;
    chain.emplace_back(std::exchange(lsn, before), std::move(bytes));
  }
  if (chain.empty()) return broken(wanted);
  for (auto link = chain.rbegin(); link != chain.rend(); ++link) {
    if (apply_redo(page, *decode_record(link->first, link->second)) != RedoOutcome::applied)
      return broken(link->first);
  }
  return chain.back().first;
}

}  // namespace regrow::node
