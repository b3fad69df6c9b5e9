#pragma once

#include <array>
#include <cstdint>
#include <string_view>

// What a run counts: the faults that fired, and the rare paths that were seen from outside.
// clang-format off
#define REGROW_FAULT_MARKS(X) \
  X(node_killed) X(archiver_killed) X(backupd_killed) \
  X(node_lost_power) X(archiver_lost_power) X(backupd_lost_power) \
  X(crash_in_disk_call) X(crash_at_start_up) X(clean_stop) X(long_outage) X(pause) X(suspend) X(clock_jump) X(clock_drift) \
  X(partition) X(one_way_partition) X(broken_connections) X(lost_message) X(late_message) X(repeated_message) X(shipping_cut) \
  X(data_file_truncated) X(data_file_deleted) X(data_file_overwritten) X(data_file_foreign) \
  X(data_disk_eio) X(data_disk_read_only) X(data_disk_hung) X(data_disk_full) X(data_sync_failed) \
  X(data_loss_while_down) X(spare_lost_in_restore) X(crash_in_restore) X(all_spares_dead) \
  X(device_retired) X(device_added) \
  X(page_bit_rot) X(page_zeroed) X(page_torn) X(page_stale) X(page_misplaced) X(page_foreign) \
  X(lost_write) X(misdirected_write) X(slow_disk) X(other_disk_hung) \
  X(log_disk_full) X(log_disk_eio) X(log_sync_failed) X(log_bit_rot) \
  X(log_disk_lost) X(machine_lost) X(node_cut_off) X(old_node_returned) \
  X(log_disk_dead) X(log_disk_hung) X(last_batch_rotted) X(takeover_held_up) X(fence_forgotten) \
  X(struck_at_fence) X(struck_in_copy) X(struck_at_end_of_epoch) X(struck_at_open) X(struck_after_open) \
  X(struck_in_switchover) X(stand_in_log_lost) X(went_local) X(log_failed_with_daemon) \
  X(twin_started) X(daemon_address_changed) \
  X(daemon_disk_full) X(daemon_disk_eio) X(daemon_disk_read_only) X(daemon_sync_failed) \
  X(archive_lost) X(backups_lost) X(run_index_lost) X(catalog_lost) \
  X(stranger_request) X(differing_repeat) X(hole_in_slice) \
  X(too_many_copies_lost) X(last_copy_damaged)

#define REGROW_PATH_MARKS(X) \
  X(commit) X(remote_commit) X(rollback) X(deadlock) X(deadline_passed) X(condition_failed) \
  X(table_dropped) X(unknown_table) X(unknown_commit_kept) X(unknown_commit_lost) X(local_commit_lost) \
  X(settled_as_committed) X(settled_as_lost) X(settled_in_flight) X(settled_after_takeover) X(too_old_to_settle) \
  X(log_full) X(log_file_recycled) X(loser_rolled_back) X(three_level_tree) \
  X(rolled_forward) X(roll_requested) X(image_shared) X(backup_expired) X(backup_thinned_out) \
  X(archive_trimmed) X(restored_from_trimmed_archive) X(rotten_backup_healed) \
  X(page_repaired) X(restored_on_demand) X(restore_completed) X(restore_resumed) X(waiting_for_spare) \
  X(runs_merged) X(merged_run_merged) X(merge_cut_short) \
  X(cloned) X(clone_rolled_back) X(clone_cloned) X(clone_dropped) \
  X(stood_in) X(stand_in_taken_over) X(failover) X(takers_raced) X(fence_lifted) X(switched_over) \
  X(log_taken_back) X(log_set_aside) X(failure_survived) \
  X(backup_finished) X(check_under_load) X(takeover) X(old_node_gave_way) X(start_refused) X(data_refused)

// Only with a bucket.
#define REGROW_BUCKET_MARKS(X) \
  X(bucket_outage) X(uploads_refused) X(bucket_slow) \
  X(request_refused) X(answer_lost) X(late_write) X(crash_in_request) X(cache_lost) X(cache_rotted) \
  X(removal_denied) X(objects_expired) \
  X(moved_to_bucket) X(committed_in_outage) X(started_in_outage) \
  X(all_machines_lost) X(lost_in_outage) X(lost_in_merge) X(lost_in_backup) X(lost_in_removal) \
  X(lost_at_promise) X(lost_one_by_one) X(lost_in_comeback) X(lost_with_clone) X(cluster_replaced) \
  X(came_back) X(clone_came_back) X(unpromised_commit_lost) X(old_daemon_fenced) X(heat_came_back)
// clang-format on

namespace regrow::sim {

#define REGROW_MARK_ENUMERATOR(name) name,
#define REGROW_MARK_NAME(name) std::string_view(#name),

enum class Mark : std::uint8_t {
  REGROW_FAULT_MARKS(REGROW_MARK_ENUMERATOR) REGROW_PATH_MARKS(REGROW_MARK_ENUMERATOR)
      REGROW_BUCKET_MARKS(REGROW_MARK_ENUMERATOR)
};

inline constexpr std::array kMarkNames{REGROW_FAULT_MARKS(REGROW_MARK_NAME) REGROW_PATH_MARKS(
    REGROW_MARK_NAME) REGROW_BUCKET_MARKS(REGROW_MARK_NAME)};
inline constexpr std::size_t kFaultMarks = std::array{REGROW_FAULT_MARKS(REGROW_MARK_NAME)}.size();
inline constexpr std::size_t kFolderMarks =
    kFaultMarks + std::array{REGROW_PATH_MARKS(REGROW_MARK_NAME)}.size();

// Indexed by Mark.
using MarkCounts = std::array<std::uint64_t, kMarkNames.size()>;

}  // namespace regrow::sim
