#include "node/sessions/settler.hpp"

#include "common/peers/archive.hpp"
#include "node/sessions/protocol.hpp"

namespace regrow::node {
namespace {

constexpr std::size_t kMaxQuestions = kMaxSearchedStamps;
constexpr std::size_t kMaxQuestionsOfConnection = kMaxQuestions / kConnectionShares;
constexpr std::uint64_t kTicketLsnTicks = ticks_in(std::chrono::milliseconds(250));
constexpr std::uint64_t kAskAgainTicks = ticks_in(std::chrono::milliseconds(500));

Error replaced() {
  return {Errc::unavailable, "another node has taken over this database; ask that one about the commit"};
}

}  // namespace

void Settler::on_heartbeat(const ReplyTo& request, Connection& connection) {
  heartbeats_.emplace_back(request, parts_.connections.nonce_for(connection));
}

Status Settler::check(const Peer& peer, Identity asked) const {
  if (asked.database != identity_.database) {
    return fail(Errc::wrong_identity, "the receipt is of database {}, and this is {}; ask that one's node",
                format_database_id(asked.database), format_database_id(identity_.database));
  }
  if (asked.epoch > identity_.epoch) return Failure(replaced());
  const auto is_own = [&](const Question& question) { return question.reply_to.peer == peer; };
  if (questions_.size() >= kMaxQuestions ||
      (questions_.size() >= kMaxQuestionsOfConnection &&
       static_cast<std::size_t>(std::ranges::count_if(questions_, is_own)) >= kMaxQuestionsOfConnection)) {
    return fail(Errc::busy,
                "at most {} commits of a connection, and {} in all, are settled at once; ask again",
                kMaxQuestionsOfConnection, kMaxQuestions);
  }
  return {};
}

// R12: "not committed" must stay true. The request may still be on its way or running, and would then commit
// after the search has passed. So its connection's tickets are voided first, and Sessions lets no void ticket
// commit.
void Settler::fence(const Receipt& receipt) {
  // A nonce that no connection has is void already: it was another process's, or its connection has gone.
  Connection* connection = parts_.connections.find_by_nonce(receipt.ticket.nonce);
  if (connection == nullptr) return;
  if (receipt.request > connection->last_id ||
      parts_.sessions.abort_request({connection->peer, receipt.request}))
    connection->nonce = 0;
}

void Settler::on_settle(const Request& request, const Receipt& receipt) {
  const Ticket& ticket = receipt.ticket;
  if (const Status allowed = check(request.peer, ticket.identity); !allowed)
    return reply(parts_.work, request, allowed.error());
  // An earlier epoch was fenced by its takeover.
  const bool is_of_this_epoch = ticket.identity.epoch == identity_.epoch;
  if (is_of_this_epoch) fence(receipt);
  parts_.log.want_durable(parts_.log.end());
  questions_.push_back({.reply_to = request,
                        .deadline = deadline_of(request, parts_.clock.ticks),
                        .stamp = ticket.stamp(receipt.request),
                        .latest_us = ticket.latest_us(receipt.timeout_ms),
                        .unsearched = {ticket.lsn, is_of_this_epoch ? parts_.log.end() : first_lsn_},
                        .is_of_this_epoch = is_of_this_epoch,
                        .needs_archive = !is_of_this_epoch});
  has_news_ = true;
}

std::optional<Settled> Settler::verdict(const Question& question) const {
  if (!question.commit)
    return question.unsearched.empty() ? std::optional(Settled::not_committed) : std::nullopt;
  // The commit was found in durable log. As for an acknowledgement, it needs a second copy if it is
  // remote, and so do the remote commits before it in any case (R12, R15).
  const auto& [stamp, end] = *question.commit;
  const Lsn needed = stamp.is_remote ? end : std::min(end, parts_.transactions.commit_point().remote);
  return needed <= parts_.archive.copied ? std::optional(Settled::committed) : std::nullopt;
}

void Settler::advance() {
  for (const auto& [request, nonce] : std::exchange(heartbeats_, {}))
    reply(parts_.work, request, Ticket{identity_, nonce, ticket_lsn_, parts_.transactions.time_us()});
  if (!std::exchange(has_news_, false)) return;

  std::erase_if(questions_, [&](const Question& question) {
    const std::optional<Settled> settled = verdict(question);
    if (settled) reply(parts_.work, question.reply_to, *settled);
    return settled.has_value();
  });
  if (!is_reading_log_) {
    parts_.work.commit_search = begin_step(false);
    is_reading_log_ = parts_.work.commit_search.has_value();
  }
  const auto is_served = [&](const Question& question) { return question.step == archive_step_->step; };
  if (!archive_step_ || std::ranges::none_of(questions_, is_served)) {
    archive_step_ = begin_step(true);
    if (archive_step_) ask_archiver();
  } else if (parts_.clock.ticks - archive_asked_ >= kAskAgainTicks) {
    ask_archiver();
  }
}

// A client can name any LSN, and bytes that are read from the middle of a record are not the log. So a step
// says nothing about a question that starts at another LSN.
std::optional<SearchCommits> Settler::begin_step(bool in_archive) {
  const Lsn readable = in_archive ? parts_.archive.durable : parts_.log.durable();
  std::optional<SearchCommits> next;
  std::list<Question> served;
  for (auto each = questions_.begin(); each != questions_.end();) {
    const auto question = each++;
    const Lsn from = question->unsearched.begin;
    if (question->commit || question->needs_archive != in_archive || from >= readable) continue;
    if (!next) next = {++last_step_, {{from, from}}};
    LsnRange& lsns = next->search.lsns;
    if (from != lsns.begin) continue;
    lsns.end = std::max(lsns.end, std::min(question->unsearched.end, readable));
    next->search.stamps.push_back(question->stamp);
    question->step = next->step;
    served.splice(served.end(), questions_, question);
  }
  questions_.splice(questions_.end(), served);
  if (next) std::ranges::sort(next->search.stamps);
  return next;
}

void Settler::end_step(std::uint64_t step, const CommitsFound& found) {
  std::unordered_map<std::uint64_t, CommitsFound::Commit> commits;
  for (const CommitsFound::Commit& commit : found.commits) commits.emplace(commit.stamp.number, commit);
  for (Question& question : questions_) {
    if (question.step != step) continue;
    if (const auto own = commits.find(question.stamp); own != commits.end()) question.commit = own->second;
    question.unsearched.begin = found.clock_us > question.latest_us ? Lsn::max() : found.reached;
    question.needs_archive = !question.is_of_this_epoch;
    question.step = 0;
  }
  has_news_ = true;
}

void Settler::on(const CommitsSearched& searched) {
  is_reading_log_ = false;
  has_news_ = true;
  if (searched.found) return end_step(searched.step, *searched.found);
  for (Question& question : questions_) {
    if (question.step == searched.step) question.needs_archive = true;
  }
}

void Settler::ask_archiver() {
  archive_asked_ = parts_.clock.ticks;
  parts_.work.to_archiver.push_back(
      archiver::encode_request({archive_step_->step, identity_, archive_step_->search}));
}

void Settler::on_archive_reply(const Bytes& reply) {
  archiver::Reply decoded = archiver::decode_reply(reply);
  const std::uint64_t step = decoded.id;
  if (!archive_step_ || step != archive_step_->step) return;
  const Result<CommitsFound> found = decoded.take<CommitsFound>();
  if (found) return end_step(step, *found);

  // An archiver that has just started may not know the database yet.
  const Errc code = found.error().code;
  if (is_transient(found.error()) || code == Errc::not_found) return;
  fail_if([&](const Question& question) { return question.step == step; },
          code == Errc::wrong_identity
              ? replaced()
              : with_context(found.error(), "the node cannot tell whether that committed").value());
  has_news_ = true;
}

template <class Predicate>
void Settler::fail_if(Predicate is_hit, const Error& reason) {
  std::erase_if(questions_, [&](const Question& question) {
    if (!is_hit(question)) return false;
    reply(parts_.work, question.reply_to, reason);
    return true;
  });
}

void Settler::fail_all(const Error& reason) {
  fail_if([](const Question&) { return true; }, reason);
}

void Settler::on(const Departure& departure) {
  std::erase_if(questions_, [&](const Question& each) { return each.reply_to.peer == departure.peer; });
}

void Settler::on_tick() {
  if (parts_.clock.ticks % kTicketLsnTicks == 0) ticket_lsn_ = parts_.log.durable();
  if (questions_.empty()) return;
  has_news_ = true;
  fail_if([&](const Question& question) { return parts_.clock.ticks >= question.deadline; },
          {Errc::timeout,
           "the node cannot tell yet whether that committed, since it waits for its log or the archiver; see "
           "`regrow status`, and ask again"});
}

}  // namespace regrow::node
