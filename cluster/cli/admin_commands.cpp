#include <fmt/format.h>

#include <algorithm>
#include <csignal>
#include <thread>

#include "cluster/admin/daemons/comeback.hpp"
#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/daemons/standbys.hpp"
#include "cluster/admin/daemons/takeover.hpp"
#include "cluster/admin/daemons/tasks.hpp"
#include "cluster/admin/daemons/upload_wait.hpp"
#include "cluster/admin/folder/configuration.hpp"
#include "cluster/admin/history/clone_source.hpp"
#include "cluster/admin/scratch/rehearsal.hpp"
#include "cluster/cli/commands.hpp"
#include "cluster/cli/json.hpp"
#include "cluster/cli/status_text.hpp"
#include "cluster/terminal/console.hpp"
#include "common/wire/address.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;
namespace {

std::string render(const ClusterStatus& status, bool json) {
  return json ? status_json(status) + '\n' : status_text(status);
}

Cluster serving_node(const Cluster& cluster) {
  if (cluster.standbys.empty()) return cluster;
  const std::string name = cluster.ask_node().value_or(client::NodeStatus()).name;
  const auto standby = std::ranges::find(cluster.standbys, name, &client::ListedStandby::name);
  return standby != cluster.standbys.end() ? cluster.only(*standby) : cluster;
}

// Until a signal ends the process.
Outcome watch_status(const Cluster& cluster, bool json) {
  constexpr std::chrono::milliseconds kInterval{500};
  constexpr std::string_view kClearScreen = "\x1b[H\x1b[J";
  const bool redraw = !json && is_terminal(stdout);
  while (true) {
    const std::string text = render(read_cluster_status(cluster), json);
    write_output(redraw ? std::string(kClearScreen) + text : json ? text : text + '\n');
    REGROW_TRY(flush_output());
    std::this_thread::sleep_for(kInterval);
  }
}

}  // namespace

Outcome up(const ClusterPaths& paths, const UpArguments& arguments, std::optional<client::Duration> timeout) {
  if (arguments.dry_run && arguments.from) {
    REGROW_LET(rehearsed, rehearse_comeback(paths, *arguments.from, arguments.assignments, timeout));
    write_output(rehearsed);
    note("That was a rehearsal: nothing is fenced, and neither the bucket nor {} has changed.",
         paths.location());
    return Exit::done;
  }
  if (arguments.dry_run && !arguments.takeover)
    return fail(Errc::invalid_argument, "--dry-run requires --takeover or --from; see `regrow up --help`");
  if (!arguments.source.empty()) REGROW_TRY(follow_source(paths, arguments.source, timeout));
  StartOptions options{.assignments = arguments.assignments, .timeout = timeout};
  if (arguments.takeover) options.takeover = arguments.dry_run ? Takeover::dry_run : Takeover::yes;
  options.before_takeover = [](const Cluster& cluster) {
    if (const std::string doubt = why_commits_may_be_missing(cluster); !doubt.empty())
      note("warning: commits may be missing, since {}", doubt);
    return Status();
  };
  std::string comeback;
  if (arguments.from) {
    options.takeover = Takeover::yes;
    options.await_protection = false;
    options.from = arguments.from;
    options.before_takeover = [&](const Cluster& cluster) {
      return describe_comeback(cluster).map([&](const std::string& text) {
        comeback =
            text +
            "fenced       the cluster that wrote it can write there no more, and stops if it still runs\n";
      });
    };
  }
  REGROW_LET(cluster, start_cluster(paths, options));
  write_output(comeback);
  if (arguments.dry_run) {
    REGROW_LET(description, describe_takeover(cluster));
    write_output(description);
    note("Nothing is taken over yet. The archiver and backupd are running.");
  } else {
    const Settings::Node node = serving_node(cluster).settings.node;
    print_line("{} is up, with its node at {}", paths.location(), short_address(node.address));
    if (!node.http_address.empty()) note("Its status page is {}/", node.http_address);
  }
  return Exit::done;
}

Outcome set(const Cluster& cluster, const std::vector<std::string>& assignments) {
  REGROW_LET(report, change_settings(cluster, assignments));
  write_output(report);
  if (!cluster.standbys.empty() && std::ranges::any_of(assignments, applies_online))
    REGROW_TRY(restart_standbys(cluster));
  return Exit::done;
}

Outcome down(const ClusterPaths& paths, std::optional<client::Duration> timeout) {
  const UploadWait uploads(paths, timeout);
  REGROW_LET(stopped, stop_cluster(paths, SIGTERM, timeout, [&] { uploads.run(); }));
  print_line("{} {}", paths.location(), stopped > 0 ? "is down" : "was already down");
  return Exit::done;
}

Outcome status(const Cluster& cluster, const StatusArguments& arguments) {
  if (arguments.watch) return watch_status(cluster, arguments.json);
  const ClusterStatus answers = read_cluster_status(cluster);
  write_output(render(answers, arguments.json));
  if (answers.node || answers.archive || answers.backups) return Exit::done;
  if (!answers.refusing.empty()) return fail(Errc::denied, "this client is refused");
  return fail(Errc::unavailable, "no daemon answers");
}

Outcome check(const Cluster& cluster) {
  REGROW_LET(report, check_pages(cluster));
  write_output(problem_lines(report));
  const bool sound = report.problems.empty();
  print_line("{}: {} tables, {} pages, {} rows", sound ? "ok" : "FAILED", report.tables,
             format_count(report.pages), format_count(report.rows));
  return sound ? Exit::done : Exit::negative;
}

Outcome device_add(const Cluster& cluster, const std::string& folder) {
  std::error_code error;
  const fs::path absolute = (fs::absolute(folder, error) / "").lexically_normal().parent_path();
  if (error)
    return fail(Errc::invalid_argument, "{} is not a path: {}", quoted_text(folder), error.message());
  REGROW_LET(node, cluster.connect());
  REGROW_TRY(node.add_device(absolute.string()));
  print_line("added {}", absolute.string());
  return Exit::done;
}

Outcome device_list(const Cluster& cluster) {
  REGROW_LET(node, cluster.connect());
  REGROW_LET(state, node.status());
  for (const client::Device& device : state.devices) {
    const char* const use = device.in_use ? "in use" : device.problem.empty() ? "spare" : "unusable";
    std::string detail = device.problem;
    if (detail.empty() && !device.disks.empty())
      detail =
          fmt::format("{} free, on {}", format_bytes(device.free_bytes), fmt::join(device.disks, " and "));
    print_line("{}\t{}\t{}", device.folder, use, detail);
  }
  return Exit::done;
}

Outcome device_retire(const Cluster& cluster) {
  // The data moves by way of both daemons, so without them the node would lose a disk that works.
  REGROW_TRY(cluster.probe_all());
  REGROW_LET(node, cluster.connect());
  REGROW_TRY(node.retire_device());
  print_line("the data is moving to a spare; follow it with `regrow status --watch`");
  return Exit::done;
}

}  // namespace regrow::cli
