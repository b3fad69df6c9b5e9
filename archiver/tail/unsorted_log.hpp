#pragma once

#include <deque>
#include <memory>

#include "archiver/log/log_state.hpp"
#include "archiver/log/workspace.hpp"

namespace regrow::archiver {

// The part of a database's log that is in no run yet, cut into workspaces at the ends of groups. For one
// thread; the workspaces that it hands out may be read from any.
class UnsortedLog {
 public:
  UnsortedLog(Lsn begin, LogState state, std::uint64_t run_size);

  // The batch begins at the end. Seals each workspace that it fills.
  void add(const Batch& batch);
  // As add, at start-up: the batch may begin lower, in log that a run has and that the state has yet to pass.
  Status replay(Batch batch);
  bool would_seal(const Batch& batch) const;
  // Ends the open workspace early, if there is one.
  void seal();
  // Forgets the oldest sealed workspace, which has become a run.
  void drop_oldest();
  // Forgets all, and goes on at a later LSN.
  void skip_to(Lsn begin, LogState state);

  // Whether the bytes agree with the log, as far as it is here.
  bool matches(Lsn lsn, ByteView bytes) const;
  std::uint64_t run_size() const { return run_size_; }
  LsnRange range() const { return range_; }
  const LogState& state() const { return state_; }
  const std::deque<std::shared_ptr<const Workspace>>& sealed() const { return sealed_; }
  // Oldest first, the open one included.
  std::vector<std::shared_ptr<const Workspace>> workspaces() const;
  // Rises whenever workspaces() changes.
  std::uint64_t version() const { return version_; }
  std::size_t open_memory_bytes() const { return open_ ? open_->memory_bytes() : 0; }
  std::size_t sealed_memory_bytes() const;

 private:
  Workspace::Capacity need_with(const Batch& batch, std::size_t first, std::size_t last) const;
  bool fills_a_run(Workspace::Capacity need) const;
  void make_room(Workspace::Capacity need);

  std::uint64_t run_size_;
  LsnRange range_;
  LogState state_;  // At the end.
  std::deque<std::shared_ptr<const Workspace>> sealed_;
  std::shared_ptr<Workspace> open_;  // Never empty: null instead.
  std::uint64_t version_ = 0;
};

}  // namespace regrow::archiver
