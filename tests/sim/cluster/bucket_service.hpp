#pragma once

#include <deque>
#include <set>

#include "common/sim/memory_bucket.hpp"
#include "tests/sim/cluster/machine.hpp"

namespace regrow::sim {

struct BucketRequest {
  std::string_view kind;  // As in Bucket::Counts.
  std::string_view key;

  bool is_write() const { return kind == "put" || kind == "delete"; }
};

// A fault that waits for one daemon's requests.
struct BucketTrap {
  const Machine* daemon;
  Mark mark;
  std::function<bool(const BucketRequest&)> catches;
  std::function<MemoryBucket::Fate()> spring;
  std::uint64_t skip = 0;  // Requests that it catches and lets go first.
  std::uint64_t times = UINT64_MAX;
  bool has_fired = false;
};

// The bucket, and each daemon's way to it. Both arguments must outlive it.
class BucketService {
 public:
  BucketService(Random& random, Journal& journal) : random_(random), journal_(journal) {}

  void connect(Machine& daemon);

  void add_trap(BucketTrap trap) { traps_.push_back(std::move(trap)); }
  // Late writes stay on their way. Each lands just before some later request.
  void lift_faults() { traps_.clear(); }
  void land_late_writes();

  // A way that no fault touches.
  const std::shared_ptr<MemoryBucket>& direct() const { return direct_; }
  std::map<std::string, Bytes>& objects() { return direct_->objects(); }
  std::vector<std::string> keys_named(std::string_view suffix);
  // Or the request after it failed, without which it does not count.
  bool has_failed_write(const std::string& key) const { return failed_writes_.contains(key); }
  // A write of it may have landed after its removal.
  bool may_have_returned(const std::string& key) const {
    return late_puts_.contains(key) && removals_.contains(key);
  }

  // Sees each state that the bucket has between two writes. It is called inside handlers.
  std::function<void()> on_change;
  // Calls it, if that is due.
  void report_change();

 private:
  MemoryBucket::Fate judge(Machine& daemon, const BucketRequest& request);
  void land_one();

  Random& random_;
  Journal& journal_;
  std::shared_ptr<MemoryBucket> direct_ = std::make_shared<MemoryBucket>();
  std::deque<BucketTrap> traps_;
  std::map<std::string, std::string> last_writes_;  // The key, by the name of the daemon.
  std::set<std::string> failed_writes_;
  std::set<std::string> late_puts_;
  std::set<std::string> removals_;
  std::uint64_t writes_reported_ = 0;
};

}  // namespace regrow::sim
