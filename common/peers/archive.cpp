#include "common/peers/archive.hpp"

#include "common/format/mark.hpp"
#include "common/peers/field_mapping.hpp"
#include "schemas/archive.capnp.h"

namespace regrow {

void map_fields(auto message, MaybeConst<CommitSearch> auto& search) {
  REGROW_FIELD(Lsns, search.lsns);
  REGROW_FIELD(Stamps, search.stamps);
}

void map_fields(auto message, MaybeConst<CommitsFound::Commit> auto& commit) {
  REGROW_FIELD(Stamp, commit.stamp.number);
  REGROW_FIELD(IsRemote, commit.stamp.is_remote);
  REGROW_FIELD(EndLsn, commit.end);
}

void map_fields(auto message, MaybeConst<CommitsFound> auto& found) {
  REGROW_FIELD(ReachedLsn, found.reached);
  REGROW_FIELD(ClockUs, found.clock_us);
  REGROW_FIELD(Commits, found.commits);
}

}  // namespace regrow

namespace regrow::archiver {

void map_fields(auto message, MaybeConst<Attach> auto& attach) {
  REGROW_FIELD(Origin, attach.origin);
  REGROW_FIELD(StartLsn, attach.start);
  REGROW_FIELD(PageCount, attach.page_count);
  REGROW_FIELD(EndLsn, attach.end);
  REGROW_FIELD(Claim, attach.takeover_id);
}

void map_fields(auto message, MaybeConst<Append> auto& append) {
  REGROW_FIELD(Lsn, append.lsn);
  REGROW_FIELD(Records, append.records);
  REGROW_FIELD(Checksum, append.checksum);
}

void map_fields(auto message, MaybeConst<Lookup> auto& lookup) {
  map_fields(message, lookup.pages);
  map_fields(message, lookup.lsns);
  REGROW_FIELD(Cursor, lookup.cursor);
  REGROW_FIELD(InLogOrder, lookup.in_log_order);
  REGROW_FIELD(Urgent, lookup.urgent);
}

void map_fields(auto message, MaybeConst<TakeOver> auto& take_over) {
  REGROW_FIELD(Claim, take_over.takeover_id);
  REGROW_FIELD(DryRun, take_over.dry_run);
  REGROW_FIELD(LapseId, take_over.lapse_id);
  REGROW_FIELD(Taker, take_over.taker);
  REGROW_FIELD(MustReachLsn, take_over.must_reach);
}

void map_fields(auto message, MaybeConst<Locate> auto& locate) {
  auto& where = locate.where;
  if (auto* end = chosen<Locate::End>(where, message.isEnd())) REGROW_FIELD(End, *end);
  if (auto* lsn = chosen<Lsn>(where, message.isLsn())) REGROW_FIELD(Lsn, *lsn);
  if (auto* time = chosen<Locate::Time>(where, message.isUnixUs())) REGROW_FIELD(UnixUs, time->unix_us);
  if (auto* mark = chosen<Locate::Mark>(where, message.isMark())) REGROW_FIELD(Mark, mark->name);
}

void map_fields(auto message, MaybeConst<HistoryQuery> auto& query) {
  REGROW_FIELD(BeforeLsn, query.before);
  REGROW_FIELD(SinceUs, query.since_us);
  REGROW_FIELD(UntilUs, query.until_us);
  REGROW_FIELD(Table, query.table);
  REGROW_FIELD(MinBytes, query.min_bytes);
  REGROW_FIELD(MarksOnly, query.marks_only);
  REGROW_FIELD(Limit, query.limit);
}

void map_fields(auto message, MaybeConst<Request> auto& request) {
  REGROW_FIELD(Id, request.id);
  REGROW_FIELD(Identity, request.identity);
  auto& body = request.body;
  if (auto* query = chosen<StatusQuery>(body, message.isStatus())) REGROW_FIELD(Status, *query);
  if (auto* attach = chosen<Attach>(body, message.isAttach())) REGROW_FIELD(Attach, *attach);
  if (auto* append = chosen<Append>(body, message.isAppend())) REGROW_FIELD(Append, *append);
  if (auto* lookup = chosen<Lookup>(body, message.isLookup())) REGROW_FIELD(Lookup, *lookup);
  if (auto* take_over = chosen<TakeOver>(body, message.isTakeOver())) REGROW_FIELD(TakeOver, *take_over);
  if (auto* query = chosen<HistoryQuery>(body, message.isHistory())) REGROW_FIELD(History, *query);
  if (auto* pages = chosen<ChangedPages>(body, message.isChangedPages()))
    REGROW_FIELD(ChangedPages, pages->lsns);
  if (auto* verify = chosen<Verify>(body, message.isVerify())) REGROW_FIELD(Verify, verify->cursor);
  if (auto* trim = chosen<Trim>(body, message.isTrim())) REGROW_FIELD(Trim, trim->lsn);
  if (auto* fork = chosen<Fork>(body, message.isFork())) REGROW_FIELD(Fork, fork->origin);
  if (auto* drop = chosen<Drop>(body, message.isDrop())) REGROW_FIELD(Drop, *drop);
  if (auto* search = chosen<CommitSearch>(body, message.isFindCommits())) REGROW_FIELD(FindCommits, *search);
  if (auto* query = chosen<StandingQuery>(body, message.isStanding())) REGROW_FIELD(Standing, *query);
  if (auto* renew = chosen<Renew>(body, message.isRenew())) REGROW_FIELD(Renew, renew->lease);
  if (auto* release = chosen<Release>(body, message.isRelease())) REGROW_FIELD(Release, *release);
  if (auto* read = chosen<LogQuery>(body, message.isReadLog())) REGROW_FIELD(ReadLog, read->lsns);
  if (auto* locate = chosen<Locate>(body, message.isLocate() || message.isLocateFrom())) {
    auto* from = chosen<Locate::From>(locate->where, message.isLocateFrom());
    from ? REGROW_FIELD(LocateFrom, from->lsn) : REGROW_FIELD(Locate, *locate);
  }
}

void map_fields(auto message, MaybeConst<BucketStatus> auto& bucket) {
  REGROW_FIELD(Url, bucket.url);
  REGROW_FIELD(UploadedLsn, bucket.uploaded_lsn);
  REGROW_FIELD(UploadedEpoch, bucket.uploaded_epoch);
  REGROW_FIELD(LagMs, bucket.lag_ms);
  REGROW_FIELD(PendingBytes, bucket.pending_bytes);
}

void map_fields(auto message, MaybeConst<ArchiveStatus> auto& status) {
  REGROW_FIELD(Identity, status.identity);
  REGROW_FIELD(StartLsn, status.start_lsn);
  REGROW_FIELD(SortedLsn, status.sorted_lsn);
  REGROW_FIELD(DurableLsn, status.durable_lsn);
  REGROW_FIELD(Runs, status.runs);
  REGROW_FIELD(RunBytes, status.run_bytes);
  REGROW_FIELD(Warnings, status.warnings);
  REGROW_FIELD(Disks, status.disks);
  REGROW_FIELD(Origin, status.origin);
  REGROW_FIELD(Stretches, status.stretches);
  REGROW_FIELD(Claim, status.takeover_id);
  REGROW_FIELD(IsEncrypted, status.is_encrypted);
  REGROW_FIELD(Settings, status.settings);
  REGROW_FIELD(Standing, status.standing);
  REGROW_FIELD(IsFenced, status.is_fenced);
  REGROW_FIELD(IsReadOnly, status.is_read_only);
  if (auto* bucket = present(status.bucket, message.hasBucket())) REGROW_FIELD(Bucket, *bucket);
}

void map_fields(auto message, MaybeConst<SliceView> auto& slice) {
  map_fields(message, slice.lsns);
  REGROW_FIELD(Blocks, slice.blocks);
  REGROW_FIELD(More, slice.more);
  REGROW_FIELD(Cursor, slice.cursor);
  REGROW_FIELD(RunsProbed, slice.runs_probed);
  REGROW_FIELD(Owner, slice.owner);
  REGROW_FIELD(IsLog, slice.is_log);
  REGROW_FIELD(LogLsn, slice.log_lsn);
}

void map_fields(auto message, MaybeConst<ArchivedState::Transaction> auto& transaction) {
  REGROW_FIELD(FirstLsn, transaction.first_lsn);
  REGROW_FIELD(UndoNextLsn, transaction.undo_next.lsn);
  REGROW_FIELD(UndoNextPage, transaction.undo_next.page);
  REGROW_FIELD(Tables, transaction.tables);
}

void map_fields(auto message, MaybeConst<ArchivedState> auto& state) {
  REGROW_FIELD(EndLsn, state.lsn);
  REGROW_FIELD(StartLsn, state.unbroken_from);
  REGROW_FIELD(PageCount, state.page_count);
  REGROW_FIELD(LastCommitUs, state.last_commit_us);
  REGROW_FIELD(ClockUs, state.clock_us);
  REGROW_FIELD(Open, state.open_transactions);
}

void map_fields(auto message, MaybeConst<Event> auto& event) {
  REGROW_FIELD(Lsn, event.lsn);
  REGROW_FIELD(EndLsn, event.end);
  REGROW_FIELD(UnixUs, event.unix_us);
  REGROW_FIELD(Mark, event.mark);
  REGROW_FIELD(Tables, event.tables);
  REGROW_FIELD(BytesWritten, event.bytes_written);
  REGROW_FIELD(Change, event.effect.kind);
  REGROW_FIELD(RowsWritten, event.effect.rows_written);
  REGROW_FIELD(RowsDeleted, event.effect.rows_deleted);
}

void map_fields(auto message, MaybeConst<History> auto& history) {
  REGROW_FIELD(Events, history.events);
  REGROW_FIELD(NextLsn, history.next);
}

void map_fields(auto message, MaybeConst<Reply> auto& reply) {
  REGROW_FIELD(Id, reply.id);
  auto& body = reply.body;
  if (auto* error = chosen<Error>(body, message.isError())) REGROW_FIELD(Error, *error);
  if (auto* archives = chosen<Archives>(body, message.isStatus())) REGROW_FIELD(Status, *archives);
  if (auto* end = chosen<Lsn>(body, message.isDurableLsn())) REGROW_FIELD(DurableLsn, *end);
  if (auto* slice = chosen<SliceView>(body, message.isSlice())) REGROW_FIELD(Slice, *slice);
  if (auto* state = chosen<ArchivedState>(body, message.isHandover())) REGROW_FIELD(Handover, *state);
  if (auto* history = chosen<History>(body, message.isHistory())) REGROW_FIELD(History, *history);
  if (auto* ranges = chosen<RangeNumbers>(body, message.isPageRanges())) REGROW_FIELD(PageRanges, *ranges);
  if (auto* step = chosen<Verified>(body, message.isVerified())) REGROW_FIELD(Verified, *step);
  if (auto* found = chosen<CommitsFound>(body, message.isCommitsFound())) REGROW_FIELD(CommitsFound, *found);
  if (auto* log = chosen<RawLog>(body, message.isRawLog())) REGROW_FIELD(RawLog, *log);
  if (auto* standing = present(reply.standing, message.hasStanding())) REGROW_FIELD(Standing, *standing);
}

namespace {

Status check_request_limits(wire::ArchiveRequest::Reader in) {
  if (in.which() > wire::ArchiveRequest::RENEW)
    return fail(Errc::malformed, "this archiver does not know that kind of request; upgrade it");
  if (in.isLocate() && in.getLocate().which() > wire::Point::MARK)
    return fail(Errc::malformed, "this archiver does not know that kind of point; upgrade it");
  if (in.isFindCommits() && in.getFindCommits().getStamps().size() > kMaxSearchedStamps)
    return fail(Errc::too_large, "a search takes at most {} stamps; split it", kMaxSearchedStamps);
  if (in.isAppend() && in.getAppend().getRecords().size() > kMaxAppendBytes) {
    return fail(Errc::too_large, "a batch of {} bytes is past the limit of {}; send smaller ones",
                in.getAppend().getRecords().size(), kMaxAppendBytes);
  }
  return {};
}

// Bounds the memory that a request holds while it waits in a queue. A cursor or a name that is cut here is
// still longer than any real one, so it still matches nothing.
void cut_long_fields(Request::Body& body) {
  constexpr std::size_t kMaxCursorBytes = 64;
  constexpr std::size_t kMaxNameBytes = std::max(kMaxMarkNameBytes, kMaxTableNameBytes) + 1;
  const auto cut = [](std::string& field, std::size_t most) {
    if (field.size() > most) field.substr(0, most).swap(field);
  };
  if (auto* lookup = std::get_if<Lookup>(&body)) cut(lookup->cursor, kMaxCursorBytes);
  if (auto* verify = std::get_if<Verify>(&body)) cut(verify->cursor, kMaxCursorBytes);
  if (auto* query = std::get_if<HistoryQuery>(&body)) cut(query->table, kMaxNameBytes);
  if (auto* locate = std::get_if<Locate>(&body)) {
    if (auto* mark = std::get_if<Locate::Mark>(&locate->where)) cut(mark->name, kMaxNameBytes);
  }
}

}  // namespace

Append Append::sealed(DatabaseId database, Lsn lsn, ByteView records) {
  return {lsn, records, RawLog::sealed(database, lsn, records).checksum};
}

Bytes encode_request(const Request& request) {
  REGROW_ASSERT(!request.is<Error>());
  const auto* append = std::get_if<Append>(&request.body);
  return append != nullptr ? encode_in_place<wire::ArchiveRequest>(request, {&append->records, 1})
                           : encode_mapped<wire::ArchiveRequest>(request);
}

Request decode_request(const Bytes& message) {
  Result<Request> decoded =
      decode_message<wire::ArchiveRequest>(message, [](wire::ArchiveRequest::Reader in) -> Result<Request> {
        if (const Status fits = check_request_limits(in); !fits) return Request{in.getId(), {}, fits.error()};
        Request request;
        map_fields(in, request);
        cut_long_fields(request.body);
        if (auto* search = std::get_if<CommitSearch>(&request.body)) std::ranges::sort(search->stamps);
        return request;
      });
  return decoded ? std::move(*decoded) : Request{.body = decoded.error()};
}

Bytes encode_reply(std::uint64_t id, Reply::Body body, std::optional<Standing> standing) {
  const Reply reply{id, std::move(body), false, std::move(standing)};
  const auto* slice = std::get_if<SliceView>(&reply.body);
  return slice != nullptr ? encode_in_place<wire::ArchiveReply>(reply, slice->blocks, slice->cursor.size())
                          : encode_mapped<wire::ArchiveReply>(reply);
}

Reply decode_reply(const Bytes& message) { return decode_mapped_reply<wire::ArchiveReply, Reply>(message); }

Result<std::uint64_t> reply_id(const Bytes& message) { return decode_id<wire::ArchiveReply>(message); }

}  // namespace regrow::archiver
