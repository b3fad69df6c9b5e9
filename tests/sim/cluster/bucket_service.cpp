#include "tests/sim/cluster/bucket_service.hpp"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;

// So uploads always lag a little.
constexpr Duration kMostLatency = 3ms;

}  // namespace

void BucketService::connect(Machine& daemon) {
  const std::shared_ptr<MemoryBucket> way = direct_->another_way();
  way->set_judge([this, &daemon](std::string_view kind, const std::string& key) {
    return judge(daemon, {kind, key});
  });
  daemon.process().set_bucket(way);
}

void BucketService::land_late_writes() {
  while (direct_->late_writes() > 0) land_one();
}

void BucketService::land_one() {
  report_change();
  journal_.mark(Mark::late_write, "lands");
  direct_->land_late_write(random_.below(direct_->late_writes()));
  report_change();
}

std::vector<std::string> BucketService::keys_named(std::string_view suffix) {
  std::vector<std::string> keys;
  for (const auto& [key, bytes] : objects()) {
    if (key.ends_with(suffix)) keys.push_back(key);
  }
  return keys;
}

void BucketService::report_change() {
  if (std::exchange(writes_reported_, direct_->writes()) != direct_->writes() && on_change) on_change();
}

MemoryBucket::Fate BucketService::judge(Machine& daemon, const BucketRequest& request) {
  report_change();
  if (!daemon.is_starting() ? !daemon.process().is_running() : daemon.has_crashed())
    return MemoryBucket::Fate::refused;
  if (direct_->late_writes() > 0 && random_.one_in(12)) {
    land_one();
    // It may be a claim that gets ahead of this daemon's.
    daemon.note_bucket_error();
  }
  daemon.process().stall_actor(random_.between(0ms, kMostLatency));

  MemoryBucket::Fate fate = MemoryBucket::Fate::served;
  for (BucketTrap& trap : traps_) {
    if (fate != MemoryBucket::Fate::served || trap.daemon != &daemon || trap.times == 0 ||
        !trap.catches(request))
      continue;
    if (trap.skip > 0) {
      --trap.skip;
      continue;
    }
    --trap.times;
    if (!std::exchange(trap.has_fired, true))
      journal_.mark(trap.mark, fmt::format("{}: {} {}", daemon.name(), request.kind, request.key));
    fate = trap.spring();
  }
  if (fate != MemoryBucket::Fate::served) daemon.note_bucket_error();
  if (fate == MemoryBucket::Fate::served && request.kind == "get" && request.key == "backup/heat" &&
      objects().contains("backup/heat"))
    journal_.mark(Mark::heat_came_back);
  if (request.is_write()) last_writes_[daemon.name()] = request.key;
  if (fate != MemoryBucket::Fate::served) failed_writes_.insert(last_writes_[daemon.name()]);
  if (request.kind == "put" && fate == MemoryBucket::Fate::late) late_puts_.emplace(request.key);
  if (request.kind == "delete") removals_.emplace(request.key);
  if (request.is_write() && fate != MemoryBucket::Fate::refused)
    journal_.note("{}: {} {}{}", daemon.name(), request.kind, request.key,
                  fate == MemoryBucket::Fate::served ? "" : " fails");
  return fate;
}

}  // namespace regrow::sim
