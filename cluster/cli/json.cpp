#include "cluster/cli/json.hpp"

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include "cluster/cli/status_text.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::cli {
namespace {

using Json = nlohmann::ordered_json;

// Paths and messages need not be UTF-8.
std::string text_of(const Json& json) { return json.dump(-1, ' ', false, Json::error_handler_t::replace); }

double rounded(double number) { return std::round(number * 1000) / 1000; }

Json time_json(std::int64_t unix_ms) { return unix_ms == 0 ? Json() : Json(format_time(unix_ms)); }

Json lease_json(const client::LeaseStatus& lease) {
  constexpr std::array kStates{"off", "held", "lapsed"};
  return {{"state", kStates.at(static_cast<std::size_t>(lease.state))},
          {"length_ms", lease.length_ms},
          {"left_ms", lease.left_ms}};
}

Json standby_list_json(const std::vector<client::StandbyStatus>& standbys) {
  Json list = Json::array();
  for (const client::StandbyStatus& each : standbys)
    list.push_back({{"name", each.name}, {"up", each.is_up}});
  return list;
}

Json node_json(const client::NodeStatus& node, bool up) {
  const bool ready = up && std::ranges::none_of(node.problems, &Problem::stops_service);
  return {{"up", up},
          {"data_file", node.data_file},
          {"pages_repaired", node.pages_repaired},
          {"database", fmt::format("{:016x}", node.identity.database.value)},
          {"epoch", node.identity.epoch.value},
          {"direct_io", node.direct_io},
          {"folders", node.folders},
          {"pages", node.page_count},
          {"pool_pages", node.pool_pages},
          {"dirty_pages", node.dirty_pages},
          {"page_reads", node.page_reads},
          {"page_writes", node.page_writes},
          {"commits", node.commits},
          {"deadlocks", node.deadlocks},
          {"open_transactions", node.open_transactions},
          {"durable_lsn", node.durable_lsn.value},
          {"archived_lsn", node.archived_lsn.value},
          {"log_bytes", node.log_bytes},
          {"pages_scrubbed", node.pages_scrubbed},
          {"durability", node.remote_durability ? "remote" : "local"},
          {"ready", ready},
          {"disk_sharers", node.disk_sharers},
          {"last_repair_time", time_json(node.last_repair_unix_ms)},
          {"name", node.name},
          {"lease", lease_json(node.lease)}};
}

Json restore_json(const client::RestoreStatus& restore) {
  return {{"state", state_name(restore.state)},
          {"segments_done", restore.segments_done},
          {"segments_total", restore.segments_total},
          {"on_demand", restore.on_demand},
          {"completed", restore.completed},
          {"cause", restore.cause},
          {"cause_time", time_json(restore.cause_unix_ms)}};
}

Json store_json(const ClusterStatus::Store& store) {
  return {{"url", store.url},
          {"encrypted", store.is_encrypted},
          {"uploaded_lsn", store.uploaded_lsn.value},
          {"lag_bytes", store.lag_bytes},
          {"lag_ms", store.lag_ms},
          {"pending_bytes", store.pending_bytes},
          {"backups_pending", store.backups_pending}};
}

Json counts_json(const tpcc::TransactionCounts& counts) {
  return {{"committed", counts.committed},
          {"errors", counts.errors},
          {"unknown", counts.unknown},
          {"rolled_back", counts.rolled_back},
          {"deadlock_retries", counts.deadlock_retries},
          {"other_retries", counts.other_retries}};
}

}  // namespace

std::string status_json(const ClusterStatus& status) {
  const client::NodeStatus node = status.node.value_or(client::NodeStatus());
  const ClusterStatus::Archive archive = status.archive.value_or(ClusterStatus::Archive());
  Json warnings = Json::array();
  Json problems = Json::array();
  for (const Problem& each : status.problems) {
    warnings.push_back(each.warning());
    problems.push_back({{"what", each.what},
                        {"clients", each.clients},
                        {"fix", each.fix},
                        {"stops_service", each.stops_service}});
  }
  Json waiting = Json::array();
  for (const auto& [role, change] : status.waiting_settings) {
    waiting.push_back({{"daemon", program_name(role)},
                       {"name", change.name},
                       {"in_effect", change.in_effect},
                       {"saved", change.saved}});
  }
  return text_of(
      {{"protected", status.is_protected()},
       {"warnings", warnings},
       {"refused", !status.refusing.empty()},
       {"node", node_json(node, status.node.has_value())},
       {"restore", restore_json(node.restore)},
       {"archiver",
        {{"up", status.archive.has_value()},
         {"lag_bytes", archive.lag_bytes},
         {"runs", archive.runs},
         {"run_bytes", archive.run_bytes}}},
       {"backupd",
        {{"up", status.backups.has_value()}, {"backups", status.backups ? status.backups->size() : 0}}},
       {"store", store_json(status.store)},
       {"problems", problems},
       {"waiting_settings", waiting},
       {"standbys", standby_list_json(status.standbys)},
       {"stand_in", {{"active", node.stand_in.is_active}, {"bytes", node.stand_in.bytes}}},
       {"survives_next_failure", status.survives_next_failure()},
       {"survival_gaps", status.survival_gaps}});
}

std::string standbys_json(const std::vector<client::StandbyStatus>& standbys) {
  return text_of(standby_list_json(standbys));
}

std::string transactions_json(const std::vector<client::TransactionInfo>& transactions) {
  Json list = Json::array();
  for (const client::TransactionInfo& each : transactions) {
    list.push_back({{"id", each.id},
                    {"client", each.client},
                    {"state", each.state},
                    {"age_ms", each.age_ms},
                    {"bytes_written", each.bytes_written},
                    {"tables", each.tables},
                    {"blocked_by", each.blocked_by}});
  }
  return text_of(list);
}

std::string clones_json(const std::vector<CloneRow>& clones) {
  Json list = Json::array();
  for (const CloneRow& each : clones) {
    list.push_back({{"id", each.id},
                    {"source", each.source},
                    {"lsn", each.lsn},
                    {"time", each.time},
                    {"stored_bytes", each.stored_bytes},
                    {"finished", each.is_finished},
                    {"folder", each.folder}});
  }
  return text_of(list);
}

std::string event_json(const client::Event& event) {
  Json json{{"kind", event.is_commit() ? "commit" : "mark"},
            {"time", format_precise_time(event.unix_us)},
            {"before", event.lsn.value},
            {"after", event.end.value}};
  if (!event.is_commit()) json["name"] = event.mark;
  if (event.is_commit()) json.update({{"tables", event.tables}, {"bytes", event.bytes_written}});
  const CommitEffect& effect = event.effect;
  if (effect.kind == CommitEffect::Kind::create_table) json["change"] = "create";
  if (effect.kind == CommitEffect::Kind::drop_table) json["change"] = "drop";
  if (effect.kind == CommitEffect::Kind::rows)
    json.update(
        {{"change", "rows"}, {"rows_written", effect.rows_written}, {"rows_deleted", effect.rows_deleted}});
  return text_of(json);
}

std::string run_json(const tpcc::RunResult& result) {
  Json json{{"tps", rounded(result.tps)}, {"tpmC", rounded(result.tpm_c)}};
  json.update(counts_json(result.total));
  json["latency_ms"] = {{"p50", rounded(result.latency.p50_ms)},
                        {"p99", rounded(result.latency.p99_ms)},
                        {"max", rounded(result.latency.max_ms)}};
  json["longest_pause_ms"] = rounded(result.longest_gap_ms);
  json["warehouses"] = result.warehouses;
  json["seconds"] = rounded(result.seconds);
  json["first_errors"] = result.first_errors;
  for (std::size_t type = 0; type < result.by_type.size(); ++type) {
    json["by_type"][std::string(tpcc::kTransactionNames[type])] = counts_json(result.by_type[type]);
  }
  Json& timeline = json["timeline"] = Json::array();
  for (const tpcc::TimelineRow& row : result.timeline) {
    timeline.push_back({{"unix_ms", row.unix_ms},
                        {"commits", row.commits},
                        {"errors", row.errors},
                        {"max_latency_ms", rounded(row.max_latency_ms)}});
  }
  return text_of(json);
}

}  // namespace regrow::cli
