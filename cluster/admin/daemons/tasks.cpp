#include "cluster/admin/daemons/tasks.hpp"

#include <future>
#include <set>

#include "cluster/terminal/console.hpp"
#include "cluster/terminal/progress.hpp"

namespace regrow::cli {
namespace {

// Runs `work` while the node's status drives a bar. When progress stalls, the node's
// warnings are shown, since work without a deadline would otherwise hang without a word.
template <class Work>
auto watch(client::Client& node, std::string_view label, client::Progress client::NodeStatus::*part,
           Work work) {
  constexpr std::chrono::milliseconds kInterval{200};
  auto result = std::async(std::launch::async, work);
  ProgressBar bar;
  std::set<std::string> shown;
  client::Progress last;
  for (int idle_rounds = 0; result.wait_for(kInterval) != std::future_status::ready;) {
    const Result<client::NodeStatus> status = node.status();
    if (!status) continue;
    const client::Progress progress = (*status).*part;
    idle_rounds = progress.done == last.done ? idle_rounds + 1 : 0;
    last = progress;
    if (idle_rounds * kInterval == std::chrono::seconds(1)) {
      bar.erase();
      for (const std::string& warning : status->warnings) {
        if (shown.insert(warning).second) note("warning: {}", warning);
      }
    }
    bar.update(label, progress.done, progress.total);
  }
  return result.get();
}

tpcc::ProgressCallback shown_on(ProgressBar& bar) {
  return
      [&bar](const tpcc::Progress& progress) { bar.update(progress.phase, progress.done, progress.total); };
}

}  // namespace

Result<client::CheckReport> check_pages(const Cluster& cluster) {
  REGROW_LET(node, cluster.connect());
  return watch(node, "checking pages", &client::NodeStatus::check,
               [&] { return node.check(cluster.long_timeout()); });
}

Result<BackupId> create_backup(const Cluster& cluster) {
  // The node would wait for a daemon that is down.
  REGROW_TRY(cluster.probe_all());
  REGROW_LET(node, cluster.connect());
  return watch(node, "backing up", &client::NodeStatus::backup,
               [&] { return node.create_backup(cluster.long_timeout()); });
}

Result<tpcc::LoadResult> load_workload(const Cluster& cluster, tpcc::LoadOptions options) {
  // A daemon that the backup needs is missed now, and not only after the whole load.
  REGROW_TRY(options.backup ? cluster.probe_all() : cluster.probe(Role::node, cluster.client_options()));
  ProgressBar bar;
  options.timeout = cluster.timeout.value_or(options.timeout);
  options.key_file = cluster.settings.client.key_file;
  options.on_progress = shown_on(bar);
  return tpcc::load(cluster.node_addresses(), options);
}

Result<tpcc::CheckResult> check_workload(const Cluster& cluster, const std::string& ledger,
                                         const std::atomic<bool>* stop) {
  REGROW_TRY(cluster.probe(Role::node, cluster.client_options()));
  ProgressBar bar;
  tpcc::CheckOptions options{.ledger = ledger, .on_progress = shown_on(bar), .stop = stop};
  options.timeout = cluster.timeout.value_or(options.timeout);
  options.key_file = cluster.settings.client.key_file;
  return tpcc::check(cluster.node_addresses(), options);
}

std::string problem_lines(const client::CheckReport& report) {
  std::string text;
  for (const std::string& problem : report.problems) text += fmt::format("problem: {}\n", problem);
  return text;
}

std::string problem_lines(const tpcc::CheckResult& result) {
  std::string text;
  for (const tpcc::ConditionResult& condition : result.conditions) {
    if (condition.violations == 0) continue;
    text += fmt::format("problem: {} fails {} times\n", condition.name, format_count(condition.violations));
    for (const std::string& example : condition.examples) text += fmt::format("  {}\n", example);
  }
  return text;
}

}  // namespace regrow::cli
