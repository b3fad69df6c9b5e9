// What the node serves over HTTP: its metrics, and the data of its status page.

#include <nlohmann/json.hpp>

#include "common/telemetry/free_space.hpp"
#include "common/telemetry/utc_text.hpp"
#include "node/server/status.hpp"
#include "node/sessions/transaction_report.hpp"
#include "status_page_html.hpp"

namespace regrow::node {
namespace {

using Json = nlohmann::json;

constexpr std::size_t kMostTransactionsShown = 12;
constexpr std::size_t kMostTablesShown = 200;

Json json_of(const TransactionInfo& each) {
  constexpr std::array kStates{"running", "idle", "blocked", "rolling back"};
  const char* state = kStates.at(static_cast<std::size_t>(each.state));
  return {{"id", each.id},         {"client", each.client}, {"state", state},
          {"age_ms", each.age_ms}, {"tables", each.tables}, {"blocked_by", each.blocked_by}};
}

Json json_of(const Problem& each) {
  return {{"what", each.what},
          {"clients", each.clients},
          {"fix", each.fix},
          {"stops_service", each.stops_service}};
}

Json json_of(const WaitingSettings::Change& each) {
  return {{"name", each.name}, {"in_effect", each.in_effect}, {"saved", each.saved}};
}

Json json_of(const Placement::Device& each) {
  return {{"folder", each.folder},
          {"in_use", each.in_use},
          {"problem", each.problem},
          {"free_bytes", each.facts.free_bytes}};
}

Json json_of(const LeaseState::Standby& each) { return {{"name", each.name}, {"up", each.is_up}}; }

template <class Item>
Json json_of(const std::vector<Item>& items) {
  Json list = Json::array();
  for (const Item& each : items) list.push_back(json_of(each));
  return list;
}

void add_metrics(const EngineView& engine, Report& report) {
  const Placement placed = placement_of(engine);
  const Lsn durable = engine.log.durable();
  const auto log_since = [durable](Lsn lsn) { return durable - std::min(durable, lsn); };
  const SegmentMap& map = engine.restore.map();

  report.add("epoch", "The database's epoch. A takeover raises it.", engine.identity.epoch.value,
             {{"database", format_database_id(engine.identity.database)}});
  report.add("protected", "1 if losing the data file now would lose nothing.",
             protection_gaps(engine).empty());
  report.add("survives_next_failure", "1 if any one process, disk or host can be lost, and service goes on.",
             survival_gaps(engine).empty());
  report.add("lease_armed", "1 if the node answers only while it holds a lease.", engine.lease.is_armed());
  report.add("lease_lapsed", "1 while answers wait for a lease.", engine.lease.is_lapsed(engine.clock.now));
  report.add("standbys_up", "Standbys that are ready to take over.",
             std::ranges::count_if(engine.lease.standbys, &LeaseState::Standby::is_up));
  report.add("stand_in_active", "1 while backupd stands in for the archiver.", engine.archive.is_standing_in);
  report.add("stand_in_bytes", "Log that backupd holds and the archiver lacks.", engine.stand_in_bytes());
  report.add("warnings", "Warnings that `regrow status` shows.", problems_of(engine).size());
  report_failing_jobs(report, engine.jobs.warnings().size() + (engine.backups.renewal_failure() ? 1 : 0) +
                                  (engine.transactions.rollback_problem() ? 1 : 0));
  report.add("commits_total", "Committed transactions.", engine.transactions.commits());
  report.add("deadlocks_total", "Transactions rolled back to break a deadlock.",
             engine.transactions.deadlocks());
  report.add("open_transactions", "Open transactions.", engine.transactions.open_count());
  report.add("data_bytes", "Size of the data.", engine.data_bytes());
  report.add("pool_bytes", "Size of the buffer pool.", engine.tuning.pool_pages * kPageBytes);
  report.add("pool_dirty_bytes", "Changed pages that are not in the data file yet.",
             engine.pool.dirty_count() * kPageBytes);
  report.add("page_reads_total", "Pages read from the data file.", engine.loader.pages_read());
  report.add("page_writes_total", "Pages written from the pool.", engine.cleaner.pages_written());
  report.add("pages_repaired_total", "Bad pages rebuilt from backup and archive.",
             engine.loader.pages_repaired());
  report.add("pages_scrubbed_total", "Pages verified in the background.", engine.scrubber.pages_scrubbed());
  report.add("durable_lsn", "The end of the durable log.", durable.value);
  report.add("log_bytes", "Log kept on the node's disk.", engine.log_space.used());
  report.add("log_limit_bytes", "node.log_limit.", engine.log_space.limit());
  report.add("archive_lag_bytes", "Log that the archiver does not have yet.",
             log_since(engine.archive.durable));
  report.add("spare_folders", "Other folders that could take the data file.", placed.usable_spares);
  report.add("data_disk_sharers",
             "How many of the log, spares, archive and backups share a disk with the data.",
             placed.sharers.size());
  const FolderState& log = engine.surroundings.folder_report.log_folder;
  if (log.facts) report_free_space(report, log.path, log.facts->free_bytes);
  for (const Placement::Device& device : placed.devices) {
    if (device.in_use && device.problem.empty() && device.folder != log.path)
      report_free_space(report, device.folder, device.facts.free_bytes);
  }
  if (const auto& backup = engine.backups.newest()) {
    report.add("backup_timestamp_seconds", "When the newest backup was made.", backup->unix_ms / 1000);
    report.add("backup_log_bytes", "Log since the newest backup, which a restore replays.",
               log_since(backup->min_lsn));
  }
  report.add("restore_running", "1 while the data file is being restored.",
             engine.restore.is_restoring() && !engine.is_restore_waiting());
  report.add("restore_waiting", "1 while a restore lacks a disk to write to.", engine.is_restore_waiting());
  report.add("restore_segments", "Segments of the current or last restore.", map.segment_count());
  report.add("restore_segments_done", "Those of them that are restored.", map.segments_done());
  report.add("restore_on_demand_total", "Misses that restore served.", engine.loader.restored_on_demand());
  report.add("restores_completed_total", "Restores that this database has finished.",
             engine.checkpointer.restores_completed());
  report.timings.push_back({"transaction_duration_seconds",
                            "From a transaction's first request until its commit is durable.",
                            engine.commits.durations()});
}

}  // namespace

Report http_report(const EngineView& engine) {
  Report report{.page = kStatusPageHtml};
  add_metrics(engine, report);
  const std::vector<Problem> wrong = problems_of(engine);
  // cluster/compose tells such a node from a lost one by these first words.
  if (const auto outage = std::ranges::find(wrong, true, &Problem::stops_service); outage != wrong.end())
    report.ready = fail(Errc::unavailable, "it has its database, but {}", outage->warning());
  const Placement placed = placement_of(engine);

  const WaitingSettings waiting = engine.surroundings.settings->waiting();
  Json page{{"database", format_database_id(engine.identity.database)},
            {"version", REGROW_VERSION},
            {"clock_us", engine.clock.now.time_since_epoch().count()},
            {"remote", engine.commits.durability() == Durability::remote},
            {"name", engine.tuning.settings.node.name},
            {"lease_ms", engine.tuning.settings.node.lease.count()},
            {"standbys", json_of(engine.lease.standbys)},
            {"survival_gaps", survival_gaps(engine)},
            {"problems", json_of(wrong)},
            {"disk_sharers", placed.sharers},
            {"waiting_settings", {{"changes", json_of(waiting.changes)}, {"problem", waiting.problem}}},
            {"last_repair", engine.loader.pages_repaired() > 0 ? utc_text(engine.loader.last_repair()) : ""},
            {"latency_bounds_us", Histogram::kUpperBoundsUs},
            {"latency_counts", engine.commits.durations().counts},
            {"restore_cause", engine.device.loss_cause().empty() ? "" : loss_text(engine.device)},
            {"segments", shown_segments(engine.restore.map())},
            {"devices", json_of(placed.devices)},
            {"transactions",
             json_of(list_transactions(engine.transactions, engine.clock.now, kMostTransactionsShown))},
            {"tables", engine.catalog.used_names(kMostTablesShown)}};
  for (const Report::Sample& sample : report.samples) page["metrics"][sample.name] = sample.value;
  // Paths and messages need not be UTF-8.
  report.page_json = [page = std::move(page)] {
    return page.dump(-1, ' ', false, Json::error_handler_t::replace);
  };
  return report;
}

}  // namespace regrow::node
