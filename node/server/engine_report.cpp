// What the node serves over HTTP: its metrics, and the data of its status page.

#include <nlohmann/json.hpp>

#include "common/telemetry/utc_text.hpp"
#include "node/server/engine.hpp"
#include "status_page_html.hpp"

namespace regrow::node {
namespace {

using Json = nlohmann::json;

constexpr std::size_t kMostTransactionsShown = 12;
constexpr std::size_t kMostTablesShown = 200;

Json transactions_json(const std::vector<TransactionInfo>& transactions) {
  constexpr std::array kStates{"running", "idle", "blocked", "rolling back"};
  Json list = Json::array();
  for (const TransactionInfo& each : transactions) {
    list.push_back({{"id", each.id},
                    {"client", each.client},
                    {"state", kStates.at(static_cast<std::size_t>(each.state))},
                    {"age_ms", each.age_ms},
                    {"tables", each.tables},
                    {"blocked_by", each.blocked_by}});
  }
  return list;
}

Json problems_json(const std::vector<Problem>& problems) {
  Json list = Json::array();
  for (const Problem& each : problems) {
    list.push_back({{"what", each.what},
                    {"clients", each.clients},
                    {"fix", each.fix},
                    {"stops_service", each.stops_service}});
  }
  return list;
}

Json waiting_json(const WaitingSettings& waiting) {
  Json changes = Json::array();
  for (const WaitingSettings::Change& each : waiting.changes)
    changes.push_back({{"name", each.name}, {"in_effect", each.in_effect}, {"saved", each.saved}});
  return {{"changes", changes}, {"problem", waiting.problem}};
}

Json devices_json(const Placement& placement) {
  Json list = Json::array();
  for (const Placement::Device& device : placement.devices) {
    list.push_back({{"folder", device.folder},
                    {"in_use", device.in_use},
                    {"problem", device.problem},
                    {"free_bytes", device.facts.free_bytes}});
  }
  return list;
}

}  // namespace

void Engine::add_metrics(Report& report) const {
  const Placement placed = placement();
  const Lsn durable = storage_.log.durable();
  const auto log_since = [durable](Lsn lsn) { return durable - std::min(durable, lsn); };
  const SegmentMap& map = storage_.restore.map();

  report.add("epoch", "The database's epoch. A takeover raises it.", identity_.epoch.value,
             {{"database", format_database_id(identity_.database)}});
  report.add("protected", "1 if losing the data file now would lose nothing.", exposures().empty());
  report.add("warnings", "Warnings that `regrow status` shows.", problems().size());
  report_failing_jobs(report, jobs_.warnings().size() + (backups_.renewal_failure() ? 1 : 0) +
                                  (transactions_.rollback_problem() ? 1 : 0));
  report.add("commits_total", "Committed transactions.", transactions_.commits());
  report.add("deadlocks_total", "Transactions rolled back to break a deadlock.", transactions_.deadlocks());
  report.add("open_transactions", "Open transactions.", transactions_.open_count());
  report.add("data_bytes", "Size of the data.", data_bytes());
  report.add("pool_bytes", "Size of the buffer pool.", storage_.tuning.pool_pages * kPageBytes);
  report.add("pool_dirty_bytes", "Changed pages that are not in the data file yet.",
             storage_.pool.dirty_count() * kPageBytes);
  report.add("page_reads_total", "Pages read from the data file.", storage_.loader.pages_read());
  report.add("page_writes_total", "Pages written from the pool.", storage_.cleaner.pages_written());
  report.add("pages_repaired_total", "Bad pages rebuilt from backup and archive.",
             storage_.loader.pages_repaired());
  report.add("pages_scrubbed_total", "Pages verified in the background.", scrubber_.pages_scrubbed());
  report.add("durable_lsn", "The end of the durable log.", durable.value);
  report.add("log_bytes", "Log kept on the node's disk.", storage_.log_space.used());
  report.add("log_limit_bytes", "node.log_limit.", storage_.log_space.limit());
  report.add("archive_lag_bytes", "Log that the archiver does not have yet.",
             log_since(storage_.archive.durable));
  report.add("spare_folders", "Other folders that could take the data file.", placed.usable_spares);
  report.add("data_disk_sharers",
             "How many of the log, spares, archive and backups share a disk with the data.",
             placed.sharers.size());
  if (const auto& backup = backups_.newest()) {
    report.add("backup_timestamp_seconds", "When the newest backup was made.", backup->unix_ms / 1000);
    report.add("backup_log_bytes", "Log since the newest backup, which a restore replays.",
               log_since(backup->min_lsn));
  }
  report.add("restore_running", "1 while the data file is being restored.",
             is_restoring() && !is_restore_waiting());
  report.add("restore_waiting", "1 while a restore lacks a disk to write to.", is_restore_waiting());
  report.add("restore_segments", "Segments of the current or last restore.", map.segment_count());
  report.add("restore_segments_done", "Those of them that are restored.", map.segments_done());
  report.add("restore_on_demand_total", "Misses that restore served.", storage_.loader.restored_on_demand());
  report.add("restores_completed_total", "Restores that this database has finished.",
             checkpointer_.restores_completed());
  report.timings.push_back({"transaction_duration_seconds",
                            "From a transaction's first request until its commit is durable.",
                            commits_.durations()});
}

Report Engine::report() {
  Report report{.page = kStatusPageHtml};
  add_metrics(report);
  const std::vector<Problem> wrong = problems();
  // cluster/compose tells such a node from a lost one by these first words.
  if (const auto outage = std::ranges::find(wrong, true, &Problem::stops_service); outage != wrong.end())
    report.ready = fail(Errc::unavailable, "it has its database, but {}", outage->warning());
  const Placement placed = placement();

  Json page{{"database", format_database_id(identity_.database)},
            {"version", REGROW_VERSION},
            {"clock_us", storage_.now.time_since_epoch().count()},
            {"remote", storage_.tuning.durability == Durability::remote},
            {"problems", problems_json(wrong)},
            {"disk_sharers", placed.sharers},
            {"waiting_settings", waiting_json(settings_->waiting())},
            {"last_repair", repairs_seen_ > 0 ? utc_text(last_repair_time_) : ""},
            {"latency_bounds_us", Histogram::kUpperBoundsUs},
            {"latency_counts", commits_.durations().counts},
            {"restore_cause", loss_cause_.empty() ? "" : loss_text()},
            {"segments", shown_segments()},
            {"devices", devices_json(placed)},
            {"transactions", transactions_json(sessions_.list(kMostTransactionsShown))},
            {"tables", catalog_.used_names(kMostTablesShown)}};
  for (const Report::Sample& sample : report.samples) page["metrics"][sample.name] = sample.value;
  // Paths and messages need not be UTF-8.
  report.page_json = [page = std::move(page)] {
    return page.dump(-1, ' ', false, Json::error_handler_t::replace);
  };
  return report;
}

}  // namespace regrow::node
