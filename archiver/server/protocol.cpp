#include "archiver/server/protocol.hpp"

namespace regrow::archiver {

DatabaseId subject_of(const Request& request) {
  const auto* fork = std::get_if<Fork>(&request.body);
  return fork != nullptr ? fork->origin.parent : request.identity.database;
}

Status authorize(const Caller& caller, const Request& request) {
  const DatabaseId database = request.identity.database;
  if (std::holds_alternative<StatusQuery>(request.body)) return caller.require(Right::observe, database);
  if (const auto* query = std::get_if<StandingQuery>(&request.body))
    return caller.require(query->standby ? Right::store : Right::observe, database);
  // A fork lets the clone read its parent's log, so the caller needs a right on the parent too.
  if (const auto* fork = std::get_if<Fork>(&request.body)) {
    if (caller.may(Right::administer, fork->origin.parent)) return {};
    REGROW_TRY(caller.require(Right::recover, fork->origin.parent));
  }
  const auto* take_over = std::get_if<TakeOver>(&request.body);
  const bool only_reads =
      request.is<Lookup, Locate, HistoryQuery, ChangedPages, Verify, CommitSearch, LogQuery>() ||
      (take_over != nullptr && take_over->dry_run);
  return caller.require(only_reads ? Right::recover : Right::store, database);
}

Bytes encode_reply(std::uint64_t id, const Slice& slice) {
  return encode_reply(
      id, SliceView{slice.lsns, slice.blocks(), slice.more, slice.cursor, slice.runs_probed, slice.owner,
                    slice.log_begin.has_value(), slice.log_begin.value_or(Lsn{})});
}

Bytes encode_reply(std::uint64_t id, const Handover& handover) {
  const LogState& state = handover.state;
  ArchivedState answer{handover.lsns.end, handover.lsns.begin, state.page_count, state.last_commit_us,
                       state.clock_us};
  for (const auto& [first, open] : state.open_transactions)
    answer.open_transactions.push_back({first, open.undo_next, open.tables});
  return encode_reply(id, std::move(answer));
}

}  // namespace regrow::archiver
