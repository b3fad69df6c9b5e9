#include "node/baselines/log_scan.hpp"

#include "common/format/block.hpp"
#include "common/format/replay.hpp"
#include "common/format/run_block.hpp"
#include "common/peers/archive.hpp"

namespace regrow::node {
namespace {

Result<LogChunk> read_chunk(const archiver::SliceView& slice, DatabaseId database, const ScanLog& scan) {
  const LsnRange cover = slice.lsns;
  if (cover.begin > scan.lsns.begin || (cover.end <= scan.lsns.begin && !slice.more))
    return fail(Errc::gap, "the archive lacks the log from LSN {} on", scan.lsns.begin.value);

  LogChunk chunk{{{cover.end, scan.lsns.end}, Bytes(slice.cursor)}, {}, {}};
  // A run's slice may end inside the run, and then has records beyond its cover.
  const Lsn end = slice.is_log ? cover.end : scan.lsns.end;
  const auto take = [&](const LogRecord& record) {
    if (record.is_page_record() && record.lsn < end) chunk.records.push_back(record);
  };
  Lsn lsn = slice.log_lsn;
  Bytes scratch;
  for (const ByteView block : slice.blocks) {
    REGROW_LET(opened, open_block(block, sealing_id(database, slice.owner), scratch));
    const ByteView contents = *chunk.contents.emplace_back(std::make_unique<const Bytes>(opened));
    REGROW_TRY(slice.is_log ? for_each_record(lsn, contents, take) : for_each_run_record(contents, take));
    lsn = lsn + contents.size();
  }
  return chunk;
}

}  // namespace

Bytes encode_log_scan(std::uint64_t id, Identity identity, const ScanLog& scan) {
  return archiver::encode_request({id, identity,
                                   archiver::Lookup{.pages = {PageId{}, PageId::max()},
                                                    .lsns = scan.lsns,
                                                    .cursor = scan.cursor,
                                                    .in_log_order = true}});
}

std::optional<Result<LogChunk>> decode_log_scan(std::uint64_t id, DatabaseId database, const ScanLog& scan,
                                                const Bytes& reply) {
  archiver::Reply decoded = archiver::decode_reply(reply);
  if (decoded.id != id || (decoded.error() != nullptr && is_transient(*decoded.error()))) return std::nullopt;
  return decoded.take<archiver::SliceView>("the archiver").and_then([&](const archiver::SliceView& slice) {
    return read_chunk(slice, database, scan);
  });
}

}  // namespace regrow::node
