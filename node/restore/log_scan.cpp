#include "node/restore/log_scan.hpp"

#include "common/format/block.hpp"
#include "common/format/replay.hpp"
#include "common/format/run_block.hpp"
#include "common/wire/wire.hpp"
#include "schemas/archive.capnp.h"

namespace regrow::node {
namespace {

Result<LogChunk> read_chunk(wire::ArchiveSlice::Reader slice, DatabaseId database, const ScanLog& scan) {
  const LsnRange cover{Lsn{slice.getFromLsn()}, Lsn{slice.getToLsn()}};
  if (cover.begin > scan.lsns.begin || (cover.end <= scan.lsns.begin && !slice.getMore()))
    return fail(Errc::gap, "the archive lacks the log from LSN {} on", scan.lsns.begin.value);

  LogChunk chunk{{{cover.end, scan.lsns.end}, Bytes(view_of(slice.getCursor()))}, {}, {}};
  // A run's slice may end inside the run, and then has records beyond its cover.
  const Lsn end = slice.getIsLog() ? cover.end : scan.lsns.end;
  const auto take = [&](const LogRecord& record) {
    if (record.is_page_record() && record.lsn < end) chunk.records.push_back(record);
  };
  Lsn lsn{slice.getLogLsn()};
  Bytes scratch;
  for (const auto block : slice.getBlocks()) {
    REGROW_LET(opened,
               open_block(view_of(block), sealing_id(database, DatabaseId{slice.getOwner()}), scratch));
    const ByteView contents = *chunk.contents.emplace_back(std::make_unique<const Bytes>(opened));
    REGROW_TRY(slice.getIsLog() ? for_each_record(lsn, contents, take) : for_each_run_record(contents, take));
    lsn = lsn + contents.size();
  }
  return chunk;
}

}  // namespace

Bytes encode_log_scan(std::uint64_t id, Identity identity, const ScanLog& scan) {
  return encode_message<wire::ArchiveRequest>([&](wire::ArchiveRequest::Builder message) {
    message.setId(id);
    write_identity(message.initIdentity(), identity);
    auto lookup = message.initLookup();
    lookup.setEndPage(PageId::max().value);
    lookup.setFromLsn(scan.lsns.begin.value);
    lookup.setToLsn(scan.lsns.end.value);
    lookup.setCursor(as_data(scan.cursor));
    lookup.setInLogOrder(true);
  });
}

std::optional<Result<LogChunk>> decode_log_scan(std::uint64_t id, DatabaseId database, const ScanLog& scan,
                                                const Bytes& reply) {
  bool is_answer = false;
  Result<LogChunk> chunk =
      decode_message<wire::ArchiveReply>(reply, [&](wire::ArchiveReply::Reader message) -> Result<LogChunk> {
        is_answer = message.getId() == id;
        if (message.isError()) return with_context(read_error(message.getError()), "the archiver");
        if (!is_answer || !message.isSlice())
          return fail(Errc::malformed, "the archiver answered a lookup without a slice");
        return read_chunk(message.getSlice(), database, scan);
      });
  if (!is_answer || (!chunk && (chunk.error().code == Errc::busy || chunk.error().code == Errc::unavailable)))
    return std::nullopt;
  return chunk;
}

}  // namespace regrow::node
