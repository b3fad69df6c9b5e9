#include "archiver/protocol.hpp"

#include "common/wire.hpp"
#include "schemas/archive.capnp.h"

namespace regrow::archiver {
namespace {

// No cursor of ours is longer, and one that is cut is ignored like any other stranger.
constexpr std::size_t kMaxCursorBytes = 64;

Request read_request(wire::ArchiveRequest::Reader in) {
  Request request{in.getId(), read_identity(in.getIdentity())};
  if (in.isStatus()) {
    request.body = StatusQuery{};
  } else if (in.isAttach()) {
    const auto attach = in.getAttach();
    request.body = Attach{read_origin(attach.getOrigin()), Lsn{attach.getStartLsn()}, attach.getPageCount(),
                          Lsn{attach.getEndLsn()}};
  } else if (in.isAppend()) {
    const auto append = in.getAppend();
    const ByteView records = view_of(append.getRecords());
    if (records.size() <= kMaxAppendBytes) {
      request.body = Append{Lsn{append.getLsn()}, records, append.getChecksum()};
    } else {
      request.body =
          Error{Errc::too_large, fmt::format("a batch of {} bytes is past the limit of {}; send smaller ones",
                                             records.size(), kMaxAppendBytes)};
    }
  } else if (in.isLookup()) {
    const auto lookup = in.getLookup();
    request.urgent = lookup.getUrgent();
    request.body = Lookup{{PageId{lookup.getFirstPage()}, PageId{lookup.getEndPage()}},
                          {Lsn{lookup.getFromLsn()}, Lsn{lookup.getToLsn()}},
                          Bytes(view_of(lookup.getCursor()).substr(0, kMaxCursorBytes))};
  } else if (in.isTakeOver()) {
    request.body = TakeOver{in.getTakeOver().getClaim(), in.getTakeOver().getDryRun()};
  } else {
    request.body = Error{Errc::malformed, "this archiver does not know that kind of request; upgrade it"};
  }
  return request;
}

void write_status(wire::ArchiveStatus::Builder out, const ArchiveStatus& status) {
  write_identity(out.initIdentity(), status.identity);
  out.setStartLsn(status.start.value);
  out.setSortedLsn(status.sorted_end.value);
  out.setDurableLsn(status.durable_end.value);
  out.setRuns(status.runs);
  out.setRunBytes(status.run_bytes);
  write_texts(out.initWarnings(static_cast<unsigned>(status.warnings.size())), status.warnings);
  write_texts(out.initDisks(static_cast<unsigned>(status.disks.size())), status.disks);
}

void write_transaction(wire::OpenTransaction::Builder out, Lsn first, const OpenTransaction& transaction) {
  out.setFirstLsn(first.value);
  out.setUndoNextLsn(transaction.undo_next.lsn.value);
  out.setUndoNextPage(transaction.undo_next.page.value);
  auto tables = out.initTables(static_cast<unsigned>(transaction.tables.size()));
  for (unsigned index = 0; index < tables.size(); ++index) tables.set(index, transaction.tables[index].value);
}

}  // namespace

Request decode_request(const Bytes& message) {
  Result<Request> request = decode_message<wire::ArchiveRequest>(
      message, [](wire::ArchiveRequest::Reader in) -> Result<Request> { return read_request(in); });
  return request ? std::move(*request) : Request{.body = request.error()};
}

Status authorize(const Caller& caller, const Request& request) {
  const DatabaseId database = request.identity.database;
  if (std::holds_alternative<StatusQuery>(request.body)) return caller.require(Right::observe, database);
  const auto* take_over = std::get_if<TakeOver>(&request.body);
  const bool only_reads =
      std::holds_alternative<Lookup>(request.body) || (take_over != nullptr && take_over->dry_run);
  return caller.require(only_reads ? Right::recover : Right::store, database);
}

Bytes encode_reply(std::uint64_t id, const Error& error) {
  return encode_error<wire::ArchiveReply>(id, error);
}

Bytes encode_reply(std::uint64_t id, Lsn durable_end) {
  return encode_message<wire::ArchiveReply>([&](wire::ArchiveReply::Builder reply) {
    reply.setId(id);
    reply.setDurableLsn(durable_end.value);
  });
}

Bytes encode_reply(std::uint64_t id, const Slice& slice) {
  const std::vector<ByteView> blocks = slice.blocks();
  std::size_t expected_bytes = slice.cursor.size();
  for (const ByteView block : blocks) expected_bytes += block.size() + 2 * sizeof(capnp::word);
  return encode_message<wire::ArchiveReply>(
      [&](wire::ArchiveReply::Builder reply) {
        reply.setId(id);
        auto out = reply.initSlice();
        out.setFromLsn(slice.lsns.begin.value);
        out.setToLsn(slice.lsns.end.value);
        out.setMore(slice.more);
        out.setCursor(as_data(slice.cursor));
        out.setRunsProbed(slice.runs_probed);
        auto list = out.initBlocks(static_cast<unsigned>(blocks.size()));
        for (unsigned index = 0; index < list.size(); ++index) list.set(index, as_data(blocks[index]));
      },
      expected_bytes);
}

Bytes encode_reply(std::uint64_t id, const Handover& handover) {
  return encode_message<wire::ArchiveReply>([&](wire::ArchiveReply::Builder reply) {
    reply.setId(id);
    auto out = reply.initHandover();
    out.setStartLsn(handover.lsns.begin.value);
    out.setEndLsn(handover.lsns.end.value);
    out.setPageCount(handover.state.page_count);
    out.setLastCommitUs(handover.state.last_commit_us);
    auto list = out.initOpen(static_cast<unsigned>(handover.state.open_transactions.size()));
    unsigned index = 0;
    for (const auto& [first, transaction] : handover.state.open_transactions) {
      write_transaction(list[index++], first, transaction);
    }
  });
}

Bytes encode_reply(std::uint64_t id, const std::vector<ArchiveStatus>& archives) {
  return encode_message<wire::ArchiveReply>([&](wire::ArchiveReply::Builder reply) {
    reply.setId(id);
    auto list = reply.initStatus(static_cast<unsigned>(archives.size()));
    for (unsigned index = 0; index < list.size(); ++index) write_status(list[index], archives[index]);
  });
}

}  // namespace regrow::archiver
