#include "node/sessions/connections.hpp"

#include "common/format/checksum.hpp"
#include "common/wire/bundle.hpp"

namespace regrow::node {
namespace {

// A connection may always hold this much, so that slow readers cannot keep all others waiting.
constexpr std::size_t kAssuredAnswerBytes = 256 * kKiB;
constexpr std::size_t kMaxAllAnswerBytes = kConnectionShares * kMaxHeldAnswerBytes;
// A connection's tickets outlast its transactions, since a large request on a slow link is silence too.
constexpr std::uint64_t kSilentTicketTicks = ticks_in(std::chrono::minutes(5));

// Turns the first reply into a packet that is ready to leave, and gives the number of replies in that packet.
std::size_t pack(const Connection& connection, std::span<Packet> replies) {
  // Smaller packets need not be counted, since the socket bounds their number.
  constexpr std::size_t kTinyReplyBytes = 512;
  Packet& first = replies[0];
  std::size_t count = 1;
  // Past the limit on unsent answers, only refusals are sent. They are not bundled, so that the socket's
  // bound counts each of them.
  if (connection.takes_bundles && connection.check_unsent_answers()) {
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
  if (!first.lease && first.body.size() > kTinyReplyBytes)
    first.lease = std::make_shared<MemoryBudget::Charge>(connection.answers, first.body.size());
  return count;
}

}  // namespace

bool Connection::may_begin_answer(std::size_t bytes) const {
  // The first third of the node's budget is open to every connection. The second third is for connections
  // that have read all their answers, so that clients which never read hold up only themselves. The larger an
  // answer, the more of that third it must leave free for smaller answers.
  constexpr std::size_t kThird = kMaxAllAnswerBytes / 3;
  if (answers.used() == 0 && answers.used_by_all() + 4 * bytes <= 2 * kThird) return true;
  const bool is_crowded = answers.used_by_all() + bytes > kThird;
  return answers.used() + bytes <= (is_crowded ? kAssuredAnswerBytes : kMaxHeldAnswerBytes / 3);
}

Status Connection::check_unsent_answers() const {
  const bool is_crowded = answers.used_by_all() > kMaxAllAnswerBytes;
  if (answers.used() <= (is_crowded ? kAssuredAnswerBytes : kMaxHeldAnswerBytes)) return {};
  return fail(
      Errc::busy,
      "unsent answers are at their limit of {} for a connection or {} in all; read them, and try again",
      format_size(kMaxHeldAnswerBytes), format_size(kMaxAllAnswerBytes));
}

Connection* Connections::accept(Request& request) {
  const auto [entry, is_new] = connections_.try_emplace(request.peer);
  Connection& connection = entry->second;
  if (is_new) connection = {request.peer, request.caller, answers_.make_share()};
  connection.last_heard = clock_.ticks;
  connection.takes_bundles = connection.takes_bundles || request.came_in_bundle;
  if (request.id <= connection.last_id) return nullptr;
  connection.last_id = request.id;
  if (request.refusal || request.is<Heartbeat>()) return &connection;
  if (const Status room = connection.check_unsent_answers(); !room) request.refusal = room.error();
  return &connection;
}

void Connections::prepare(std::vector<Packet>& replies) const {
  auto kept = replies.begin();
  for (auto first = replies.begin(); first != replies.end(); ++kept) {
    const auto found = connections_.find(first->peer);
    const std::size_t count = found != connections_.end() ? pack(found->second, {first, replies.end()}) : 1;
    if (kept != first) *kept = std::move(*first);
    first += static_cast<std::ptrdiff_t>(count);
  }
  replies.erase(kept, replies.end());
}

std::uint64_t Connections::nonce_for(Connection& connection) {
  while (connection.nonce == 0) connection.nonce = checksum(std::to_string(++nonces_made_), random_);
  return connection.nonce;
}

Connection* Connections::find_by_nonce(std::uint64_t nonce) {
  const auto found = std::ranges::find(connections_, nonce, [](auto& entry) { return entry.second.nonce; });
  return found == connections_.end() ? nullptr : &found->second;
}

void Connections::on(const Departure& departure) {
  if (const auto found = connections_.find(departure.peer); found != connections_.end())
    found->second.nonce = 0;
}

void Connections::forget_silent() {
  std::erase_if(connections_, [&](const auto& entry) {
    const Connection& connection = entry.second;
    return connection.open_sessions == 0 && connection.is_silent(clock_.ticks) &&
           (connection.nonce == 0 || clock_.ticks - connection.last_heard > kSilentTicketTicks);
  });
}

}  // namespace regrow::node
