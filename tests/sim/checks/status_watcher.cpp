#include "tests/sim/checks/status_watcher.hpp"

namespace regrow::sim {

using namespace std::chrono_literals;

StatusWatcher::StatusWatcher(Cluster& cluster, const RuleWatcher& rules) : cluster_(cluster), rules_(rules) {
  cluster.add_poll([this] { return poll(); });
}

Instant StatusWatcher::poll() {
  Machine& node = cluster_.node();
  const Instant now = cluster_.world().now();
  if (!node.is_serving()) return Instant::max();
  if (life_.second != node.life() || life_.first != node.name()) {
    life_ = {node.name(), node.life()};
    client_.emplace(cluster_.world(), node.address(), [this] { cluster_.wake(); });
    last_.reset();
    next_request_ = now;
  }
  if (const std::optional<Reply> reply = client_->take(awaited_); reply && !reply->error)
    judge(reply->status);
  if (now >= next_request_) {
    awaited_ = client_->send({.kind = Request::Kind::status});
    next_request_ = now + 200ms;
  }
  return next_request_;
}

void StatusWatcher::judge(const NodeStatus& status) {
  using Restore = NodeStatus::Restore;
  Journal& journal = cluster_.journal();
  if (status.pages_repaired > 0 && !may_repair_)
    journal.violate("R8: a page was repaired, though none was damaged");
  if (status.restore != Restore::idle && !may_restore_)
    journal.violate("R9: a sound data file was given up: {}", status.loss_cause);
  if (given_up_.contains(life_.first + status.data_file))
    journal.violate("R9: {} failed, but is used again", status.data_file);

  if (!last_) {
    const bool has_head_start = status.segments_done > 0 && rules_.page_writes() == 0;
    if (status.restore == Restore::running && has_head_start) journal.mark(Mark::restore_resumed);
    last_.emplace().restores_completed = status.restores_completed;
  }
  // The node has recorded the loss by the time that it names another file.
  if (!last_->data_file.empty() && !status.data_file.empty() && status.data_file != last_->data_file)
    given_up_.insert(life_.first + last_->data_file);
  if (status.pages_repaired > last_->pages_repaired) journal.mark(Mark::page_repaired);
  if (status.on_demand > last_->on_demand) journal.mark(Mark::restored_on_demand);
  if (status.restores_completed > last_->restores_completed) journal.mark(Mark::restore_completed);
  if (status.restore == Restore::waiting && last_->restore != Restore::waiting)
    journal.mark(Mark::waiting_for_spare);
  last_ = status;
}

}  // namespace regrow::sim
