#include "archiver/archive/protocol.hpp"

#include "common/wire/waiting_settings_wire.hpp"
#include "common/wire/wire.hpp"
#include "schemas/archive.capnp.h"

namespace regrow::archiver {
namespace {

using Body = decltype(Request::body);

// No cursor of ours is longer, and one that is cut is ignored like any other stranger.
constexpr std::size_t kMaxCursorBytes = 64;

Bytes read_cursor(capnp::Data::Reader in) { return Bytes(view_of(in).substr(0, kMaxCursorBytes)); }

// A name that is too long stays so, and matches nothing.
std::string read_name(capnp::Text::Reader in) {
  return std::string(view_of(in).substr(0, std::max(kMaxMarkNameBytes, kMaxTableNameBytes) + 1));
}

Body read_point(wire::Point::Reader in) {
  if (in.isEnd()) return Locate{};
  if (in.isLsn()) return Locate{Lsn{in.getLsn()}};
  if (in.isUnixUs()) return Locate{Locate::Time{in.getUnixUs()}};
  if (in.isMark()) return Locate{Locate::Mark{read_name(in.getMark())}};
  return Error{Errc::malformed, "this archiver does not know that kind of point; upgrade it"};
}

HistoryQuery read_query(wire::HistoryQuery::Reader in) {
  return {Lsn{in.getBeforeLsn()}, in.getSinceUs(),   in.getUntilUs(), read_name(in.getTable()),
          in.getMinBytes(),       in.getMarksOnly(), in.getLimit()};
}

Body read_search(wire::CommitSearch::Reader in) {
  if (in.getStamps().size() > kMaxSearchedStamps) {
    return Error{Errc::too_large,
                 fmt::format("a search takes at most {} stamps; split it", kMaxSearchedStamps)};
  }
  CommitSearch search{{Lsn{in.getLsns().getFromLsn()}, Lsn{in.getLsns().getToLsn()}}};
  for (const std::uint64_t stamp : in.getStamps()) search.stamps.push_back(stamp);
  std::sort(search.stamps.begin(), search.stamps.end());
  return search;
}

Request read_request(wire::ArchiveRequest::Reader in) {
  Request request{in.getId(), read_identity(in.getIdentity())};
  if (in.isStatus()) {
    request.body = StatusQuery{};
  } else if (in.isAttach()) {
    const auto attach = in.getAttach();
    request.body = Attach{read_origin(attach.getOrigin()), Lsn{attach.getStartLsn()}, attach.getPageCount(),
                          Lsn{attach.getEndLsn()}, attach.getClaim()};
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
                          read_cursor(lookup.getCursor()),
                          lookup.getInLogOrder()};
  } else if (in.isTakeOver()) {
    request.body = TakeOver{in.getTakeOver().getClaim(), in.getTakeOver().getDryRun()};
  } else if (in.isLocate()) {
    request.body = read_point(in.getLocate());
  } else if (in.isLocateFrom()) {
    request.body = Locate{Locate::From{Lsn{in.getLocateFrom()}}};
  } else if (in.isHistory()) {
    request.body = read_query(in.getHistory());
  } else if (in.isChangedPages()) {
    request.body =
        ChangedPages{{Lsn{in.getChangedPages().getFromLsn()}, Lsn{in.getChangedPages().getToLsn()}}};
  } else if (in.isVerify()) {
    request.body = Verify{read_cursor(in.getVerify())};
  } else if (in.isTrim()) {
    request.body = Trim{Lsn{in.getTrim()}};
  } else if (in.isFork()) {
    request.body = Fork{read_origin(in.getFork())};
  } else if (in.isDrop()) {
    request.body = Drop{};
  } else if (in.isFindCommits()) {
    request.body = read_search(in.getFindCommits());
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
  write_origin(out.initOrigin(), status.origin);
  auto stretches = out.initStretches(static_cast<unsigned>(status.stretches.size()));
  for (unsigned index = 0; index < stretches.size(); ++index) {
    stretches[index].setFromLsn(status.stretches[index].begin.value);
    stretches[index].setToLsn(status.stretches[index].end.value);
  }
  out.setClaim(status.claim);
  out.setIsEncrypted(status.is_encrypted);
  write_waiting_settings(out.initSettings(), status.settings);
  if (!status.bucket) return;
  auto bucket = out.initBucket();
  bucket.setUrl(status.bucket->url);
  bucket.setUploadedLsn(status.bucket->uploaded_end.value);
  bucket.setUploadedEpoch(status.bucket->uploaded_epoch.value);
  bucket.setLagMs(std::chrono::duration_cast<std::chrono::milliseconds>(status.bucket->lag).count());
  bucket.setPendingBytes(status.bucket->pending_bytes);
}

void write_event(wire::History::Event::Builder out, const Event& event) {
  out.setLsn(event.lsn.value);
  out.setEndLsn(event.end.value);
  out.setUnixUs(event.unix_us);
  out.setMark(event.mark);
  write_texts(out.initTables(static_cast<unsigned>(event.tables.size())), event.tables);
  out.setBytesWritten(event.bytes_written);
  out.setChange(static_cast<wire::History::Change>(event.effect.kind));
  out.setRowsWritten(event.effect.rows_written);
  out.setRowsDeleted(event.effect.rows_deleted);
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

DatabaseId subject_of(const Request& request) {
  const auto* fork = std::get_if<Fork>(&request.body);
  return fork != nullptr ? fork->origin.parent : request.identity.database;
}

Status authorize(const Caller& caller, const Request& request) {
  const DatabaseId database = request.identity.database;
  if (std::holds_alternative<StatusQuery>(request.body)) return caller.require(Right::observe, database);
  if (const auto* fork = std::get_if<Fork>(&request.body)) {
    if (caller.may(Right::administer, fork->origin.parent)) return {};
    REGROW_TRY(caller.require(Right::recover, fork->origin.parent));
  }
  const auto* take_over = std::get_if<TakeOver>(&request.body);
  const bool only_reads = request.is<Lookup, Locate, HistoryQuery, ChangedPages, Verify, CommitSearch>() ||
                          (take_over != nullptr && take_over->dry_run);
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
        out.setOwner(slice.owner.value);
        out.setIsLog(slice.log_begin.has_value());
        out.setLogLsn(slice.log_begin.value_or(Lsn{}).value);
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
    out.setClockUs(handover.state.clock_us);
    auto list = out.initOpen(static_cast<unsigned>(handover.state.open_transactions.size()));
    unsigned index = 0;
    for (const auto& [first, transaction] : handover.state.open_transactions) {
      write_transaction(list[index++], first, transaction);
    }
  });
}

Bytes encode_reply(std::uint64_t id, const History& history) {
  return encode_message<wire::ArchiveReply>([&](wire::ArchiveReply::Builder reply) {
    reply.setId(id);
    auto out = reply.initHistory();
    out.setNextLsn(history.next.value);
    auto list = out.initEvents(static_cast<unsigned>(history.events.size()));
    for (unsigned index = 0; index < list.size(); ++index) write_event(list[index], history.events[index]);
  });
}

Bytes encode_reply(std::uint64_t id, const CommitsFound& found) {
  return encode_message<wire::ArchiveReply>([&](wire::ArchiveReply::Builder reply) {
    reply.setId(id);
    auto out = reply.initCommitsFound();
    out.setReachedLsn(found.reached.value);
    out.setClockUs(found.clock_us);
    auto next = found.commits.begin();
    for (auto commit : out.initCommits(static_cast<unsigned>(found.commits.size()))) {
      commit.setStamp(next->stamp.number);
      commit.setIsRemote(next->stamp.is_remote);
      commit.setEndLsn((next++)->end.value);
    }
  });
}

Bytes encode_reply(std::uint64_t id, const std::vector<std::uint32_t>& page_ranges) {
  return encode_message<wire::ArchiveReply>([&](wire::ArchiveReply::Builder reply) {
    reply.setId(id);
    reply.setPageRanges(kj::arrayPtr(page_ranges.data(), page_ranges.size()));
  });
}

Bytes encode_reply(std::uint64_t id, const Verified& verified) {
  return encode_message<wire::ArchiveReply>([&](wire::ArchiveReply::Builder reply) {
    reply.setId(id);
    auto out = reply.initVerified();
    out.setFiles(verified.files);
    out.setBytes(verified.bytes);
    out.setTotalBytes(verified.total_bytes);
    write_texts(out.initProblems(static_cast<unsigned>(verified.problems.size())), verified.problems);
    out.setCursor(as_data(verified.cursor));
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
