#include "node/sessions/sessions.hpp"

#include "common/format/checksum.hpp"
#include "common/wire/bundle.hpp"
#include "node/sessions/answer_budget.hpp"
#include "node/sessions/lock_timeout.hpp"
#include "node/sessions/protocol.hpp"

namespace regrow::node {
namespace {

// A connection's tickets outlast its transactions, since a large request on a slow link is silence too.
constexpr std::uint64_t kSilentLineTicks = ticks_in(std::chrono::minutes(5));

Error lost() {
  return {Errc::transaction_lost,
          "the transaction is no longer open: it failed, was killed, was idle too long or held up the log, "
          "or the "
          "connection broke; run it again"};
}

}  // namespace

// The tick under way does not count, so a request never gets less than it asked for.
std::uint64_t deadline_of(const Request& request, std::uint64_t tick) {
  if (request.timeout_ms == 0) return UINT64_MAX;
  return tick + 1 + ticks_in(std::chrono::milliseconds(request.timeout_ms) + kTick - Duration(1));
}

bool Sessions::accept(Request& request) {
  const auto [entry, is_new] = connections_.try_emplace(request.peer);
  Connection& connection = entry->second;
  if (is_new) {
    connection.caller = request.caller;
    connection.answers = storage_.answers.make_share();
  }
  connection.last_heard = storage_.ticks;
  connection.takes_bundles = connection.takes_bundles || request.came_in_bundle;
  if (request.id <= connection.last_id) return false;
  connection.last_id = request.id;
  if (request.refusal || request.kind == Request::Kind::heartbeat) return true;
  if (const Status room = check_unsent_answers(connection.answers, storage_.answers); !room)
    request.refusal = room.error();
  return true;
}

void Sessions::prepare(std::vector<Packet>& replies) {
  auto kept = replies.begin();
  for (auto first = replies.begin(); first != replies.end(); ++kept) {
    const auto connection = connections_.find(first->peer);
    const std::size_t count =
        connection != connections_.end() ? pack(connection->second, {first, replies.end()}) : 1;
    if (kept != first) *kept = std::move(*first);
    first += static_cast<std::ptrdiff_t>(count);
  }
  replies.erase(kept, replies.end());
}

std::size_t Sessions::pack(const Connection& connection, std::span<Packet> replies) const {
  // The socket's bound on packets is enough for smaller ones.
  constexpr std::size_t kTinyReplyBytes = 512;
  Packet& first = replies[0];
  std::size_t count = 1;
  // Refusals go on past the limit on unsent answers. They stay apart, so that the socket's bound counts each.
  if (connection.takes_bundles && check_unsent_answers(connection.answers, storage_.answers)) {
    std::size_t bytes = first.body.size();
    for (; count < std::min(replies.size(), kMaxBundleMessages); ++count) {
      const Packet& next = replies[count];
      if (next.peer != first.peer || std::max(bytes, next.body.size()) >= kFullBundleBytes) break;
      bytes += next.body.size();
    }
    first.body.reserve(bytes);
    for (const Packet& next : replies.subspan(1, count - 1)) first.body.append(next.body);
  }
  if (count > 1) first.lease.reset();
  if (!first.lease && first.body.size() > kTinyReplyBytes) {
    auto lease = std::make_shared<MemoryBudget::Lease>(connection.answers);
    lease->grow_to(first.body.size());
    first.lease = std::move(lease);
  }
  return count;
}

void Sessions::refuse(const Request& request, const Error& error, bool transaction_open) {
  storage_.work.replies.push_back(encode_failure(request.peer, request.id, error, transaction_open));
}

Status Sessions::check_room(const Connection& connection) const {
  const std::uint64_t limit = storage_.tuning.max_transactions;
  if (connection.sessions.size() >= limit / 2) {
    return fail(Errc::busy, "this connection has its limit of {} open transactions; end some first",
                limit / 2);
  }
  if (transactions_.open_count() + commits_.size() >= limit) {
    return fail(Errc::busy,
                "the node has its limit of {} open transactions; try again later, or see `regrow txn list`",
                limit);
  }
  return {};
}

void Sessions::submit(Request request) {
  Connection& connection = connections_.at(request.peer);
  const bool is_batch = request.kind == Request::Kind::batch;
  const Key key{is_batch, is_batch ? request.batch.transaction : request.id};
  auto found = connection.sessions.find(key);
  if (found == connection.sessions.end()) {
    if (request.refusal) return refuse(request, *request.refusal);
    if (request.batch.step != 0) return refuse(request, lost());
    if (const Status room = check_room(connection); !room) return refuse(request, room.error());
    found = connection.sessions.emplace(key, Session{&connection, key, &transactions_.begin()}).first;
  }
  const std::uint64_t deadline = deadline_of(request, storage_.ticks);
  Session& session = found->second;
  // Refused requests count towards no other bound. Two in a row mean that the client is not listening.
  if (request.refusal && !session.queue.empty() && session.queue.back().request.refusal) {
    refuse(request, *request.refusal);
    return abort(session, lost());
  }
  session.queue.push_back({std::move(request), deadline});
  if (session.queue.size() == 1) run_next(session);
}

void Sessions::run_next(Session& session) {
  while (!session.queue.empty()) {
    const Request& request = session.queue.front().request;
    if (request.refusal) {
      if (!fail_first(session, *request.refusal, true)) return;
    } else if (request.batch.step != session.next_step) {
      fail_first(session,
                 fail(Errc::transaction_lost,
                      "step {} came where step {} was due, so the transaction was "
                      "rolled back",
                      request.batch.step, session.next_step)
                     .value(),
                 false);
      return;
    } else {
      session.answer = {.budget = &session.connection->answers};
      session.transaction->fiber =
          storage_.fibers.start(execute_(request, *session.transaction, session.answer),
                                [this, &session](const Status& outcome) { on_finished(session, outcome); });
      return;
    }
  }
  session.idle_since = storage_.ticks;
}

void Sessions::on_finished(Session& session, const Status& outcome) {
  // While the log is stalled, the engine keeps a request from the commits that are not durable.
  if (!storage_.log_space.is_stalled()) session.seen = transactions_.commit_point().local;
  if (!outcome) {
    const bool changed_nothing = outcome.error().code == Errc::unknown_table && !session.answer.has_begun;
    if (fail_first(session, outcome.error(), changed_nothing)) run_next(session);
    return;
  }
  const Request& request = session.queue.front().request;
  if (request.batch.ending == Batch::Ending::commit) return commit(session);
  const bool stays_open = request.batch.ending == Batch::Ending::keep_open;
  storage_.work.replies.push_back(encode_answer(request, session.answer, stays_open));
  session.queue.pop_front();
  if (!stays_open) {
    transactions_.roll_back(*session.transaction);
    return close(session);
  }
  session.answer = {};
  ++session.next_step;
  run_next(session);
}

Status Sessions::check_ticket(const Session& session) const {
  const Request& request = session.queue.front().request;
  if (!request.ticket || (request.ticket->line == session.connection->line &&
                          transactions_.time_us() <= request.ticket->latest_us(request.timeout_ms))) {
    return {};
  }
  return fail(
      Errc::transaction_lost,
      "the transaction was rolled back because its connection was replaced or given up, or its commit "
      "came too late; run it again");
}

Status Sessions::check_not_stalled(const Session& session) const {
  if (!storage_.log_space.is_stalled()) return {};
  if (session.transaction->undo.first != Lsn{}) return Failure(storage_.log_space.stall_refusal());
  return session.seen <= storage_.log.durable() ? Status() : Failure(CommitQueue::stalled_read());
}

void Sessions::commit(Session& session) {
  if (const Status valid = check_ticket(session).and_then([&] { return check_not_stalled(session); });
      !valid) {
    fail_first(session, valid.error(), false);
    return;
  }
  const Queued& last = session.queue.front();
  const Batch& batch = last.request.batch;
  const bool wrote = session.transaction->undo.first != Lsn{};
  const auto began = session.key.first ? std::optional(session.transaction->began) : std::nullopt;
  const std::optional<Ticket>& ticket = last.request.ticket;
  const CommitPoint point = transactions_.commit(
      *session.transaction, batch.token, batch.durability.value_or(storage_.tuning.durability),
      ticket ? std::optional(ticket->stamp(last.request.id)) : std::nullopt);
  CommitQueue::Commit waiting{point,           encode_answer(last.request, session.answer, false),
                              last.request.id, last.deadline,
                              wrote,           began};
  if (storage_.log_space.is_stalled() && (began || last.request.kind == Request::Kind::list_tables)) {
    commits_.push_past_stalled(std::move(waiting));
  } else {
    commits_.push(std::move(waiting));
  }
  session.queue.pop_front();
  close(session);
}

bool Sessions::fail_first(Session& session, const Error& error, bool changed_nothing) {
  const bool stays_open = changed_nothing && session.next_step > 0;
  refuse(session.queue.front().request, error, stays_open);
  session.queue.pop_front();
  if (stays_open) return true;
  transactions_.roll_back(*session.transaction);
  close(session);
  return false;
}

void Sessions::close(Session& session) {
  for (const Queued& queued : session.queue) refuse(queued.request, lost());
  session.connection->sessions.erase(Key(session.key));
}

void Sessions::abort(Session& session, const Error& reason) {
  if (!session.queue.empty()) return storage_.fibers.interrupt(session.transaction->fiber, reason);
  transactions_.roll_back(*session.transaction);
  close(session);
}

// `visit` may close the session that it is given.
template <class Visit>
void Sessions::for_each_session(Visit visit) {
  for (auto& [peer, connection] : connections_) {
    for (auto next = connection.sessions.begin(); next != connection.sessions.end();) visit((next++)->second);
  }
}

void Sessions::abort(const Transaction& transaction, const Error& reason) {
  for_each_session([&](Session& session) {
    if (session.transaction == &transaction) abort(session, reason);
  });
}

void Sessions::abort_all(const Error& reason) {
  for_each_session([&](Session& session) { abort(session, reason); });
}

void Sessions::on(const Departure& departure) {
  const auto found = connections_.find(departure.peer);
  if (found == connections_.end()) return;
  found->second.line = 0;
  std::map<Key, Session>& sessions = found->second.sessions;
  for (auto next = sessions.begin(); next != sessions.end();) abort((next++)->second, lost());
}

std::uint64_t Sessions::line_of(const Peer& peer) {
  std::uint64_t& line = connections_.at(peer).line;
  while (line == 0) line = checksum(std::to_string(++lines_made_), random_);
  return line;
}

// A line that no connection has is void already: it was another process's, or its connection has gone.
void Sessions::fence(std::uint64_t line, std::uint64_t request) {
  const auto found =
      std::ranges::find(connections_, line, [](const auto& entry) { return entry.second.line; });
  if (found == connections_.end()) return;
  Connection& connection = found->second;
  if (request > connection.last_id) connection.line = 0;
  for (auto& [key, session] : connection.sessions) {
    if (std::ranges::none_of(session.queue, [&](const Queued& each) { return each.request.id == request; }))
      continue;
    connection.line = 0;
    return abort(session, lost());
  }
}

std::vector<TransactionInfo> Sessions::list(std::size_t most) {
  constexpr std::size_t kMostTables = 8;
  constexpr std::size_t kMostBlockers = 16;
  using State = TransactionInfo::State;
  std::vector<TransactionInfo> all;
  for (const auto& [id, transaction] : transactions_.open()) {
    if (all.size() == most) break;
    const auto& names = transaction.table_names;
    all.push_back({.id = id,
                   .state = transaction.rolling_back         ? State::rolling_back
                            : transaction.locks.is_waiting() ? State::blocked
                                                             : State::running,
                   .age_ms = static_cast<std::uint64_t>((storage_.now - transaction.began) /
                                                        std::chrono::milliseconds(1)),
                   .bytes_written = transaction.bytes_written,
                   .tables = {names.begin(), names.begin() + std::min(names.size(), kMostTables)},
                   .blocked_by = transactions_.blockers_of(transaction, kMostBlockers)});
  }
  for_each_session([&](const Session& session) {
    const auto info =
        std::lower_bound(all.begin(), all.end(), session.transaction->locks.id(),
                         [](const TransactionInfo& each, std::uint64_t id) { return each.id < id; });
    if (info == all.end()) return;
    info->client = session.connection->caller.text();
    if (session.queue.empty()) info->state = State::idle;
  });
  return all;
}

Status Sessions::kill(std::uint64_t id) {
  Status outcome = fail(Errc::not_found, "no client has an open transaction {}; see `regrow txn list`", id);
  for_each_session([&](Session& session) {
    if (session.transaction->locks.id() != id) return;
    abort(session, {Errc::transaction_lost, "an operator killed the transaction, and it was rolled back"});
    outcome = {};
  });
  return outcome;
}

std::map<std::uint64_t, const Sessions::Session*> Sessions::by_transaction() {
  std::map<std::uint64_t, const Session*> all;
  for_each_session([&](const Session& session) { all.emplace(session.transaction->locks.id(), &session); });
  return all;
}

Error Sessions::timeout_of(const Session& session,
                           const std::map<std::uint64_t, const Session*>& others) const {
  const std::string opening = "the deadline passed, and the transaction was rolled back. It was waiting for ";
  const std::vector<std::uint64_t> blockers = transactions_.blockers_of(*session.transaction, 1);
  if (blockers.empty()) return {Errc::timeout, opening + "a page or the log; see `regrow status`"};

  const LockTable::Awaited awaited = LockTable::awaited_by(session.transaction->locks);
  const Transaction& blocker = transactions_.open().at(blockers.front());
  std::string who = blocker.rolling_back ? "being rolled back" : "the node's own work";
  if (const auto other = others.find(blockers.front()); other != others.end()) {
    who = fmt::format("of {}{}", other->second->connection->caller.text(),
                      other->second->queue.empty() ? ", idle" : "");
  }
  return fail(Errc::timeout, "{}{}, {} transaction {} ({}, {:.1f} s old); see `regrow txn list`", opening,
              awaited_lock_text(awaited, name_table_(awaited.table)),
              awaited.is_held ? "held by" : "in line behind", blockers.front(), who,
              std::chrono::duration<double>(storage_.now - blocker.began).count())
      .value();
}

void Sessions::on_tick() {
  const std::uint64_t now = storage_.ticks;
  const auto is_silent = [&](const Connection& connection) {
    return now - connection.last_heard > ticks_in(kSilentConnectionLimit);
  };
  std::vector<Session*> overdue;
  for_each_session([&](Session& session) {
    if (is_silent(*session.connection) ||
        (session.queue.empty() && now - session.idle_since > storage_.tuning.idle_transaction_ticks)) {
      abort(session, lost());
    } else if (!session.queue.empty() && now >= session.queue.front().deadline) {
      overdue.push_back(&session);
    }
  });
  // Aborting a session that has a request only interrupts its fiber, so all these pointers stay valid.
  const auto others = overdue.empty() ? std::map<std::uint64_t, const Session*>() : by_transaction();
  for (Session* session : overdue) abort(*session, timeout_of(*session, others));
  std::erase_if(connections_, [&](const auto& entry) {
    const Connection& connection = entry.second;
    return connection.sessions.empty() && is_silent(connection) &&
           (connection.line == 0 || now - connection.last_heard > kSilentLineTicks);
  });
}

}  // namespace regrow::node
