#pragma once

#include <span>

#include "node/wal/lease_holder.hpp"
#include "tests/sim/faults/stage.hpp"

namespace regrow::sim {

// How far a node's clock may run from the daemons' clocks. It is the most that a lease's margin covers.
inline constexpr std::int64_t kMostDriftPpm = node::kLeaseDriftPercent * std::int64_t{10'000};

// Longer than the node takes to learn that a daemon has come back empty.
inline constexpr Duration kNewsTime = std::chrono::milliseconds(1200);

// Runs the cluster for as long as it needs. What it leaves in force ends with Stage::lift_faults.
using Fault = void (*)(Stage&);

// The data is safe while either the node's disks are whole, or the archive and the backups are. So the faults
// of any one list combine with each other and with the passing ones, but the cluster must settle between the
// lists.
std::span<const Fault> passing_faults();
std::span<const Fault> node_copy_faults();
std::span<const Fault> remote_copy_faults();

// Each begins on a settled cluster, and demands something of its own.
std::span<const Fault> drills();
// Each begins on a settled cluster, and destroys more than it can make up for.
std::span<const Fault> disasters();

// These two are only for a cluster with a bucket. The first are passing faults.
std::span<const Fault> bucket_faults();
std::span<const Fault> bucket_drills();

// These two are only for a cluster with leases. The first combine with node_copy_faults, and need standbys.
std::span<const Fault> failover_faults();
std::span<const Fault> failover_drills();
void add_standbys(Stage& stage);
// Two of those drills, in tests/sim/faults/twins.cpp.
void start_twin(Stage& stage);
void change_daemon_address(Stage& stage);

// Two drills.
void roll_forward_on_request(Stage& stage);
void heal_rotten_backup(Stage& stage);

// tests/sim/faults/comebacks.cpp. Each takes away all three machines, whatever other faults are in force,
// demands that the cluster come back from the bucket, and settles it.
void lose_every_machine(Stage& stage);
// These two are drills.
void lose_every_machine_with_a_clone(Stage& stage);
void replace_running_cluster(Stage& stage);

// Parts of faults.
// At once or in a later disk call, or both, so that it may die as it starts.
void crash(Stage& stage, Machine& machine, Machine::Death death);
// Pauses or suspends it. It is safe inside a handler.
void freeze(Stage& stage, Machine& machine);
// Both ways, or one way only.
void cut_off(Stage& stage, Machine& one, Machine& other);
void lose_data_file(Stage& stage);
// Deletes the data file of a node that has no other trouble, and demands the restore.
void restore_lost_data_file(Stage& stage, std::string_view what);
// Runs the load until a new data file has had its first pages, or gives false soon.
bool await_restore_writes(Stage& stage);
// The node must be down. Its log disk goes.
void take_over_in_place(Stage& stage);
void slow_down(Stage& stage, Machine& machine, const std::string& prefix);
// Fails calls of these kinds, or of all kinds if none are given.
Trap failing(Mark mark, std::string prefix, Errc code, std::vector<DiskCall::Kind> kinds = {});
Trap filling(Stage& stage, Mark mark, std::string prefix);
Trap hanging(Machine& machine, Mark mark, std::string prefix);
void flip_bit(Stage& stage, MemoryDisk& disk, const std::string& path, std::uint64_t offset);
// Every request of the daemon fails, or every write.
void cut_off_from_bucket(Stage& stage, Machine& daemon, bool only_writes);
void order_takeover(Stage& stage);
// Kills the daemon, and takes its whole disk. If it has a bucket, it takes over from there.
void wipe(Stage& stage, Machine& daemon);

}  // namespace regrow::sim
