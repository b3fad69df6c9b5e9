#include "archiver/batch.hpp"

#include <algorithm>

namespace regrow::archiver {

Result<Batch> Batch::parse(Lsn lsn, ByteView bytes) {
  constexpr std::size_t kUsualRecordBytes = 32;
  Batch batch{lsn, bytes, {}};
  batch.records.reserve(bytes.size() / kUsualRecordBytes);
  const Status parsed = for_each_record(lsn, bytes, [&](const LogRecord& record) {
    batch.records.push_back({record.lsn, record.txn, record.is_page_record() ? record.page : PageId::max(),
                             record.type, !record.group_goes_on});
  });
  if (!parsed) return fail(Errc::malformed, "{}; send whole groups of records", parsed.error().message);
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
