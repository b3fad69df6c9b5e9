#pragma once

#include "archiver/lookup/archive_view.hpp"
#include "archiver/tail/tail.hpp"

namespace regrow::archiver {

// The part of a database's log that is in no run yet, held in workspaces. Log is added to the open workspace.
// A workspace that has a run's worth of log is sealed, at the end of a group (R2), and then waits to be
// sorted. The workspaces meet exactly, and hold only durable log.
//
// An Archive owns it, on ingest's thread. The workspaces that it hands out may be read from any thread.
//
// The virtual functions are the seam for archiver/baselines/backlogged_log.hpp. The main path uses this class
// as it is.
class UnsortedLog {
 public:
  // How a batch is to be written to the tail.
  struct TailWrite {
    bool starts_file = false;
    Codec codec = Codec::none;
  };

  UnsortedLog(Lsn begin, LogState state, std::uint64_t run_size)
      : run_size_(run_size), range_{begin, begin}, state_(std::move(state)) {}
  UnsortedLog(UnsortedLog&&) noexcept = default;
  virtual ~UnsortedLog() = default;

  // The end of the durable log, and the state there.
  virtual Lsn end() const { return range_.end; }
  virtual const LogState& state() const { return state_; }
  // Whether a batch agrees with the log that is stored already, where the two overlap (R1).
  virtual Result<bool> matches(const Tail& tail, Lsn lsn, ByteView bytes) const;
  virtual TailWrite plan_write(const Tail& tail, const Batch& batch) const;
  // The batch begins at end(), and is durable in the tail.
  virtual void add(const Batch& batch);
  // Like `add`, for start-up. The batch may begin in log that a run has, which then only advances the state.
  virtual Status replay(Batch batch);

  // Seals the open workspace early, if there is one.
  void seal();
  // Forgets the oldest sealed workspace, which has become a run.
  void drop_oldest();
  // Forgets all log, and goes on at an LSN beyond end().
  void skip_to(Lsn begin, LogState state);
  // Whether the open workspace has log that was already there at the previous call, and no run is on its way.
  bool has_lingered();

  std::uint64_t run_size() const { return run_size_; }
  // The log in the workspaces.
  LsnRange range() const { return range_; }
  const std::deque<std::shared_ptr<const Workspace>>& sealed() const { return sealed_; }
  // Oldest first, with the open workspace last.
  std::vector<std::shared_ptr<const Workspace>> workspaces() const;
  // Fills in the part of a view that lies beyond the runs.
  void describe(ArchiveView& view) const;
  // Rises whenever a view needs to be made anew. Adding to the open workspace does not count.
  std::uint64_t version() const { return version_; }
  std::size_t open_memory_bytes() const { return open_ ? open_->memory_bytes() : 0; }
  std::size_t memory_bytes() const;

 protected:
  void raise_version() { ++version_; }

 private:
  // What the open workspace must hold once it has the batch's records [first, last).
  Workspace::Capacity need_with(const Batch& batch, std::size_t first, std::size_t last) const;
  bool fills_a_run(Workspace::Capacity need) const;
  void make_room(Workspace::Capacity need);

  std::uint64_t run_size_;
  LsnRange range_;
  LogState state_;  // The state at the end of `range_`.
  std::deque<std::shared_ptr<const Workspace>> sealed_;
  std::shared_ptr<Workspace> open_;  // Null rather than empty.
  std::uint64_t version_ = 0;
  Lsn end_at_last_look_;  // For has_lingered.
};

// How an ArchiveSet makes the UnsortedLog of each archive.
struct LogOptions {
  std::uint64_t run_size = 0;
  // Lets a baseline put its subclass in the log's place. It is called for each new log, and before each batch
  // that start-up replays.
  std::function<void(std::unique_ptr<UnsortedLog>&)> baseline = [](std::unique_ptr<UnsortedLog>&) {};

  std::unique_ptr<UnsortedLog> make_log(Lsn begin, LogState state) const;
};

}  // namespace regrow::archiver
