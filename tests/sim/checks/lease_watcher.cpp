#include "tests/sim/checks/lease_watcher.hpp"

#include "common/wire/wire.hpp"
#include "schemas/client.capnp.h"
#include "tests/sim/checks/history.hpp"

namespace regrow::sim {

void LeaseWatcher::on_request(Role daemon, std::uint64_t id, wire::LeaseRequest::Reader asked, Instant now) {
  const std::chrono::milliseconds length(asked.getLengthMs());
  if (asked.getFollows() != 0) admitted_by_ = now + length * 5 / 4;
  std::erase_if(requests_, [now](const auto& request) { return request.second <= now; });
  // The node takes off a margin, and a grant takes time to reach it.
  requests_[{daemon, id}] = now + length * 3 / 4;
}

void LeaseWatcher::on_grant(Role daemon, std::uint64_t id, Instant now) {
  const auto request = requests_.extract({daemon, id});
  if (!request) return;
  if (now >= held_until_) held_from_ = now;
  held_until_ = std::max(held_until_, request.mapped());
}

void LeaseWatcher::on_loss() {
  requests_.clear();
  held_until_ = {};
}

bool tells_of_data(const Bytes& reply) {
  const auto look = [](wire::Reply::Reader in) -> Result<bool> {
    if (in.isError()) return follows_from_data(read_error(in.getError()));
    return in.isResults() || in.isTables() || in.isCommitted() || in.isMarked();
  };
  return decode_message<wire::Reply>(reply, look).value_or(false);
}

}  // namespace regrow::sim
