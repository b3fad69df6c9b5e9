#include "archiver/log/batch.hpp"

#include <algorithm>

#include "common/format/checksum.hpp"
#include "common/format/undo.hpp"

namespace regrow::archiver {

std::uint64_t name_bit(ByteView name) { return std::uint64_t{1} << checksum(name, 0) % 64; }

std::optional<MarkInfo> named_mark(const LogRecord& record) {
  if (record.type != RecordType::mark || record.lsn == Lsn{}) return std::nullopt;
  return decode_mark_info(record.body);
}

bool summarise(const LogRecord& record, BatchRecord& summary) {
  summary = {record.lsn,
             record.txn,
             record.is_page_record() ? record.page : PageId::max(),
             record.type,
             !record.group_goes_on,
             record.undo_next};
  if (record.type == RecordType::commit) {
    const Result<CommitInfo> commit = decode_commit_info(record.body);
    if (!commit) return false;
    summary.unix_us = commit->unix_us;
    for (const ByteView table : commit->tables) summary.name_bits |= name_bit(table);
    summary.searched_size = commit->effect.searched_size(commit->bytes_written);
    return true;
  }
  if (const std::optional<MarkInfo> mark = named_mark(record)) {
    summary.unix_us = mark->unix_us;
    summary.name_bits = name_bit(mark->name);
  }
  if (!record.is_page_record() || record.txn == Lsn{} || record.body.empty()) return true;
  const std::optional<Undo> undo = decode_undo(record.body);
  if (!undo) return false;
  summary.undo_next = {record.lsn, record.page};
  summary.table = undo->table;
  return true;
}

Result<Batch> Batch::parse(Lsn lsn, ByteView bytes) {
  constexpr std::size_t kUsualRecordBytes = 64;
  Batch batch{lsn, bytes, {}};
  batch.records.reserve(bytes.size() / kUsualRecordBytes);
  std::optional<Lsn> bad_body;
  const Status parsed = for_each_record(lsn, bytes, [&](const LogRecord& record) {
    if (!summarise(record, batch.records.emplace_back()) && !bad_body) bad_body = record.lsn;
  });
  if (bad_body) {
    return fail(Errc::malformed, "the log record at LSN {} has a malformed body; check its sender",
                bad_body->value);
  }
  if (!parsed) return fail(Errc::malformed, "{}; send whole groups of records", parsed.error().message);
  // R2: the archive never ends inside a group.
  if (!batch.records.empty() && !batch.records.back().ends_group) {
    return fail(Errc::malformed, "the batch ends inside a group, at LSN {}; send whole groups of records",
                batch.end().value);
  }
  return batch;
}

std::span<const BatchRecord> Batch::records_before(Lsn limit) const {
  return {records.begin(),
          std::partition_point(records.begin(), records.end(),
                               [&](const BatchRecord& record) { return record.lsn < limit; })};
}

Status Batch::drop_before(Lsn limit) {
  if (limit <= lsn) return {};
  limit = std::min(limit, end());
  const std::size_t count = records_before(limit).size();
  if (lsn_of(count) != limit || (count > 0 && !records[count - 1].ends_group)) {
    return fail(Errc::corrupt, "the archive has a group that ends at LSN {}, and this log has none",
                limit.value);
  }
  records.erase(records.begin(), records.begin() + static_cast<std::ptrdiff_t>(count));
  bytes.remove_prefix(limit - lsn);
  lsn = limit;
  return {};
}

}  // namespace regrow::archiver
