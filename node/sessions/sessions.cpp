#include "node/sessions/sessions.hpp"

#include "node/sessions/protocol.hpp"
#include "node/sessions/transaction_report.hpp"

namespace regrow::node {
namespace {

Error lost() {
  return {Errc::transaction_lost,
          "the transaction is no longer open: it failed, was killed, was idle too long or held up the log, "
          "or the connection broke; run it again"};
}

Error step_out_of_order(std::uint32_t step, std::uint32_t due) {
  return {Errc::transaction_lost,
          fmt::format("step {} came where step {} was due, so the transaction was rolled back", step, due)};
}

// Whether the error says something about rows or tables, which another transaction's commit may have caused.
bool shows_data(const Error& error) {
  return error.code == Errc::condition_failed || error.code == Errc::unknown_table ||
         error.code == Errc::already_exists || error.code == Errc::invalid_argument;
}

}  // namespace

Status Sessions::check_room(const Connection& connection) const {
  const std::uint64_t limit = parts_.tuning.max_transactions;
  if (connection.open_sessions >= limit / 2)
    return fail(Errc::busy, "this connection has its limit of {} open transactions; end some first",
                limit / 2);
  if (parts_.transactions.open_count() + parts_.commits.size() < limit) return {};
  return fail(Errc::busy,
              "the node has its limit of {} open transactions; try again later, or see `regrow txn list`",
              limit);
}

void Sessions::submit(Connection& connection, Request request) {
  const bool is_batch = request.is<Batch>();
  const Key key{connection.peer, is_batch, is_batch ? request.batch().transaction : request.id};
  auto found = sessions_.lower_bound(key);
  if (found == sessions_.end() || found->first != key) {
    if (request.refusal) return reply(parts_.work, request, *request.refusal);
    if (request.batch().step != 0) return reply(parts_.work, request, lost());
    if (const Status room = check_room(connection); !room) return reply(parts_.work, request, room.error());
    found = sessions_.emplace_hint(found, key, Session{connection, key, parts_.transactions.begin()});
    found->second.transaction.client = &connection.caller;
    ++connection.open_sessions;
  }
  Session& session = found->second;
  // No other bound counts refused requests. Two in a row mean that the client is not reading its replies.
  if (request.refusal && !session.queue.empty() && session.queue.back().request.refusal) {
    reply(parts_.work, request, *request.refusal);
    return abort(session, lost());
  }
  const std::uint64_t deadline = deadline_of(request, parts_.clock.ticks);
  session.queue.push_back({std::move(request), deadline});
  if (session.queue.size() == 1) run_next(session);
}

void Sessions::run_next(Session& session) {
  while (!session.queue.empty() && session.queue.front().request.refusal) {
    if (!fail_first(session, *session.queue.front().request.refusal, true)) return;
  }
  session.answer = {};
  session.idle_since = parts_.clock.ticks;
  session.transaction.is_idle = session.queue.empty();
  if (session.queue.empty()) return;

  const Request& request = session.queue.front().request;
  if (request.batch().step != session.next_step) {
    fail_first(session, step_out_of_order(request.batch().step, session.next_step));
    return;
  }
  session.transaction.fiber =
      parts_.fibers.start(execute_(request, session.connection, session.transaction, session.answer),
                          [this, &session](const Status& outcome) { on_finished(session, outcome); });
}

void Sessions::on_finished(Session& session, const Status& outcome) {
  REGROW_ASSERT(!session.queue.empty());
  // While the log is stalled, CommitQueue::try_pass_stalled keeps a request from the commits that are not
  // durable.
  if (!parts_.commits.is_stalled()) session.seen = parts_.transactions.commit_point().local;
  if (!outcome) {
    // A batch opens all its tables before it runs any operation.
    const auto* results = std::get_if<BatchResults>(&session.answer);
    const bool has_begun = results != nullptr && !results->outcomes.empty();
    if (fail_first(session, outcome.error(), outcome.error().code == Errc::unknown_table && !has_begun))
      run_next(session);
    return;
  }
  const Request& request = session.queue.front().request;
  const Batch::Ending ending = request.batch().ending;
  if (ending != Batch::Ending::commit) {
    reply(parts_.work, request, session.answer, ending == Batch::Ending::keep_open);
  } else if (const Status committed = commit(session); !committed) {
    fail_first(session, committed.error());
    return;
  }
  session.queue.pop_front();
  if (ending == Batch::Ending::rollback) parts_.transactions.roll_back(session.transaction);
  if (ending != Batch::Ending::keep_open) return close(session);
  ++session.next_step;
  run_next(session);
}

Status Sessions::commit(Session& session) {
  const auto& [request, deadline] = session.queue.front();
  // R12: the Settler may already have said that a request with a void or expired ticket did not commit.
  if (request.ticket && (request.ticket->nonce != session.connection.nonce ||
                         parts_.transactions.time_us() > request.ticket->latest_us(request.timeout_ms))) {
    return fail(
        Errc::transaction_lost,
        "the transaction was rolled back because its connection was replaced or given up, or its commit "
        "came too late; run it again");
  }
  return parts_.commits.commit(session.transaction, session.seen, request, session.answer, deadline);
}

bool Sessions::fail_first(Session& session, const Error& error, bool changed_nothing) {
  const bool stays_open = changed_nothing && session.next_step > 0;
  const auto& [request, deadline] = session.queue.front();
  if (stays_open || request.refusal || !shows_data(error)) {
    // A transaction that stays open waits at its commit for what it has seen.
    reply(parts_.work, request, error, stays_open);
  } else {
    parts_.commits.refuse(session.seen, request, error, deadline);
    // The requests behind it must not be answered first, or the client would take their error for the cause.
    for (; session.queue.size() > 1; session.queue.erase(std::next(session.queue.begin()))) {
      const Queued& next = *std::next(session.queue.begin());
      parts_.commits.refuse(session.seen, next.request, lost(), next.deadline);
    }
  }
  session.queue.pop_front();
  if (stays_open) return true;
  parts_.transactions.roll_back(session.transaction);
  close(session);
  return false;
}

// The session's transaction has been committed or given up, and may be gone.
void Sessions::close(Session& session) {
  for (const Queued& queued : session.queue) reply(parts_.work, queued.request, lost());
  --session.connection.open_sessions;
  sessions_.erase(sessions_.find(session.key));
}

void Sessions::abort(Session& session, const Error& reason) {
  // A running request ends in on_finished, which rolls the transaction back.
  if (!session.queue.empty()) return parts_.fibers.interrupt(session.transaction.fiber, reason);
  parts_.transactions.roll_back(session.transaction);
  close(session);
}

template <class Visit>
void Sessions::for_each_session(std::optional<ByteView> peer, Visit visit) {
  auto next = peer ? sessions_.lower_bound({*peer, false, 0}) : sessions_.begin();
  while (next != sessions_.end() && (!peer || next->second.connection.peer == *peer)) visit((next++)->second);
}

bool Sessions::abort_transaction(std::uint64_t id, const Error& reason) {
  const auto found =
      std::ranges::find(sessions_, id, [](auto& each) { return each.second.transaction.locks.id(); });
  if (found == sessions_.end()) return false;
  abort(found->second, reason);
  return true;
}

bool Sessions::abort_request(const ReplyTo& request) {
  bool is_found = false;
  for_each_session(request.peer, [&](Session& session) {
    if (std::ranges::none_of(session.queue, [&](auto& each) { return each.request.id == request.id; }))
      return;
    is_found = true;
    abort(session, lost());
  });
  return is_found;
}

void Sessions::abort_all(const Error& reason) {
  for_each_session({}, [&](Session& session) { abort(session, reason); });
}

void Sessions::on(const Departure& departure) {
  for_each_session(departure.peer, [&](Session& session) { abort(session, lost()); });
}

void Sessions::on_tick() {
  const std::uint64_t now = parts_.clock.ticks;
  for_each_session({}, [&](Session& session) {
    const bool has_idled =
        session.queue.empty() && now - session.idle_since > parts_.tuning.idle_transaction_ticks;
    if (has_idled || session.connection.is_silent(now)) abort(session, lost());
  });
  for_each_session({}, [&](Session& session) {
    if (!session.queue.empty() && now >= session.queue.front().deadline)
      abort(session,
            explain_timeout(session.transaction, parts_.transactions, parts_.catalog, parts_.clock.now));
  });
}

}  // namespace regrow::node
