// What is wrong with the node now, what clients feel of it, and what mends it. The status, the status page
// and /readyz all come from this list.

#include "common/telemetry/utc_text.hpp"
#include "node/server/status.hpp"

namespace regrow::node {
namespace {

// Clients feel a wait of this length as an outage.
constexpr std::chrono::seconds kLongWait{5};

constexpr const char* kPutBackFiles =
    "put back the files of the archiver or backupd that `regrow backup verify` names";
constexpr const char* kWritesFail = "writes get log_full; reads go on";
constexpr const char* kLivesOnPool =
    "work goes on until the pool or the log is full, and then waits or gets log_full";

Problem silent_daemon(Problem::Kind kind) {
  const bool is_archiver = kind == Problem::Kind::archiver_silent;
  return {.what = is_archiver ? "the archiver does not answer" : "backupd does not answer",
          .fix = fmt::format("check that it runs (`regrow up` starts a local one), or name another with "
                             "`regrow set {}.address=ADDRESS`",
                             is_archiver ? "archiver" : "backup"),
          .kind = kind};
}

bool is_archiver_silent(const EngineView& engine) {
  return engine.archive.problem && engine.archive.problem->message == ArchiveState::silence().message;
}

bool can_stand_in(const EngineView& engine) {
  const LeaseState::Daemon& backupd = engine.lease.daemon(DaemonRole::backupd);
  return engine.lease.is_armed() && backupd.answers && backupd.is_copy && !engine.archive.stand_in_problem;
}

bool commits_await_archiver(const EngineView& engine) {
  const LeaseState::Daemon& archiver = engine.lease.daemon(DaemonRole::archiver);
  const bool is_no_copy = engine.lease.is_armed() && archiver.answers && !archiver.is_copy;
  return (engine.archive.problem || (is_no_copy && engine.archive.is_standing_in)) && !can_stand_in(engine) &&
         (engine.commits.durability() == Durability::remote ||
          engine.transactions.commit_point().remote > engine.archive.copied);
}

Problem archiver_problem(const EngineView& engine, const Error& error) {
  Problem problem =
      is_archiver_silent(engine) ? silent_daemon(Problem::Kind::archiver_silent) : Problem{error.message};
  if (commits_await_archiver(engine)) {
    problem.clients = "commits wait, and end in commit_unknown at their deadline; reads wait behind them";
  } else if (engine.transactions.is_log_full()) {
    problem.clients = kWritesFail;
  } else if (can_stand_in(engine)) {
    problem.clients = "backupd stands in, so work goes on until the log reaches node.log_limit";
  } else {
    problem.clients = "a remote commit would wait; other work goes on until the log reaches node.log_limit";
  }
  // R11 stops a replaced node only once it hears from the archiver or backupd. Without leases it answers
  // until then.
  if (!engine.lease.is_armed() && is_archiver_silent(engine) && engine.backups.is_silent()) {
    problem.clients +=
        ". If another node has taken over, this one does not know: then its reads are stale, and its commits "
        "are lost";
  }
  return problem;
}

// A daemon that is silent has a problem of its own.
void add_standing_problems(const EngineView& engine, std::vector<Problem>& all) {
  if (!engine.lease.is_armed()) return;
  for (const DaemonRole role : {DaemonRole::archiver, DaemonRole::backupd}) {
    const LeaseState::Daemon& daemon = engine.lease.daemon(role);
    const char* name = role == DaemonRole::archiver ? "the archiver" : "backupd";
    if (!daemon.answers) {
      if (daemon.refusal && daemon.refusal->code != Errc::not_found)
        all.push_back({fmt::format("{} grants no lease: {}", name, daemon.refusal->message)});
    } else if (daemon.is_on_probation) {
      all.push_back({.what = fmt::format("{} is on probation, since it is new to this database or has lost "
                                         "files, so it grants no lease and counts as no copy",
                                         name),
                     .fix = "that ends by itself once both daemons answer, and the archiver has caught up"});
    } else if (daemon.is_fenced) {
      all.push_back({.what = "another node has begun a takeover, and has fenced backupd",
                     .fix = "this node calls the takeover off if it reaches the archiver first"});
    }
  }
}

Problem lapsed_lease(const LeaseState& lease) {
  Problem problem{.what = "the node has no lease, so another node may have taken over",
                  .clients = "all answers wait, except for status",
                  .fix =
                      "it gets one as soon as the archiver or backupd grants it, so mend what the other "
                      "warnings name",
                  .stops_service = true};
  if (lease.save_failure) {
    problem.fix = "it cannot record that leases are armed: " + lease.save_failure->message;
  } else if (lease.is_given_up) {
    problem.what = "the node has given its lease up, so that another node can take over";
    problem.fix.clear();
  } else if (lease.has_rival) {
    problem.what = "the node waits for a lease to lapse that another process holds in its epoch";
    problem.fix = "if this lasts, one of the two runs on a copy of the other's folders: stop the copy";
  } else if (!lease.is_wanted) {
    problem.what = "the node cannot go local before the archiver or backupd has disarmed leases";
    problem.fix =
        "start either, or name another with `regrow set archiver.address=ADDRESS` and restart the node";
  }
  return problem;
}

void add_disk_problems(const EngineView& engine, std::vector<Problem>& all) {
  if (engine.log.silent_ticks() > ticks_in(kDeviceAnswerLimit)) {
    all.push_back(
        {"commits wait, because the log's disk does not answer",
         "commits end in commit_unknown at their deadline; reads wait behind them",
         "mend that disk, or stop the node, give it an empty log folder on another, and run `regrow up "
         "DIR --takeover`",
         true});
  }
  if (const auto& full = engine.log_space.disk_full()) {
    all.push_back({"writes are refused, because the log's disk is full: " + full->message, kWritesFail,
                   "free some space on that disk", true});
  }
  if (const auto& none = engine.device.no_spare())
    all.push_back({none->message, kLivesOnPool, kAddDevice, true});
  if (engine.restore.is_disk_full()) {
    all.push_back({fmt::format("the disk of {} is full", engine.device.current().path), kLivesOnPool,
                   "free some space, such as that of older data files, or run `regrow device add PATH`",
                   true});
  }
}

void add_log_problems(const EngineView& engine, std::vector<Problem>& all) {
  if (const std::optional<Error>& problem = engine.archive.stand_in_problem)
    all.push_back({"backupd cannot stand in for the archiver: " + problem->message});
  if (commits_await_archiver(engine) && !engine.lease.is_lapsed(engine.clock.now)) {
    all.push_back({.what = "commits wait for the archiver",
                   .fix = "`regrow set node.durability=local` lets them go on without it",
                   .stops_service = true});
  }
  const LogSpace& space = engine.log_space;
  if (space.disk_full()) return;
  const std::string limit = format_size(space.limit());
  if (engine.transactions.is_log_full()) {
    const bool are_refused = space.refusal().has_value();
    all.push_back({fmt::format("writes are held up, because the log is at node.log_limit = {}", limit),
                   are_refused ? kWritesFail : "writes wait until old log is freed; reads go on",
                   are_refused ? "mend what the warnings before this one name"
                               : "if it lasts, raise node.log_limit, or look for an old transaction with "
                                 "`regrow txn list`",
                   are_refused});
  } else if (engine.archive.problem || space.used() > space.limit() / 4 * 3) {
    const auto seconds = space.seconds_until_full();
    all.push_back({fmt::format("the log takes {}% of node.log_limit = {}; writes stop at the limit{}",
                               100 * space.used() / space.limit(), limit,
                               seconds ? fmt::format(", in about {} s at the present rate", *seconds) : "")});
  }
}

void add_restore_problems(const EngineView& engine, std::vector<Problem>& all) {
  const bool is_stalled = engine.loader.rebuild_silent_ticks() > ticks_in(kLongWait);
  if (engine.restore.is_restoring()) {
    Problem& restore = all.emplace_back(
        Problem{"the data file is being restored; the cause: " + loss_text(engine.device),
                "a page that is not restored yet is slower to read",
                "follow it with `regrow status --watch`, and replace a disk that has failed"});
    const bool lacks_source = is_stalled || is_archiver_silent(engine) || engine.backups.is_silent();
    if (lacks_source && !engine.restore.map().is_complete()) {
      restore.what = "the restore waits for the archiver, backupd or their bucket";
      restore.clients = "a request that needs a page which is not restored yet waits";
      restore.fix = "mend what the other warnings name";
      restore.stops_service = true;
    }
    if (engine.restore.is_offline()) {
      restore.clients = "transactions wait for the end of the restore, because restore.mode is not instant";
      restore.stops_service = true;
    }
  } else if (is_stalled) {
    all.push_back({"the repair of a bad page waits for the archiver, backupd or their bucket",
                   "a request that needs that page waits", "mend what the other warnings name"});
  }
  if (const auto lost = engine.loader.lost_page())
    all.push_back({lost->message, "a request that needs that page fails", kPutBackFiles});
  using Stage = DeviceLifecycle::Retirement::Stage;
  const auto& [stage, ended, failure] = engine.device.retirement();
  if (stage == Stage::backing_up)
    all.push_back({"the data disk is being retired, which begins with a backup"});
  if (stage == Stage::failed) {
    all.push_back(
        {.what = fmt::format("the data disk was not retired at {}: {}", utc_text(ended.utc), failure),
         .fix = "run `regrow device retire` again once that is mended"});
  }
}

void add_transaction_problems(const EngineView& engine, std::vector<Problem>& all) {
  if (const auto& problem = engine.transactions.rollback_problem()) {
    all.push_back({"a rollback is stuck: " + problem->message, "a request for what it has locked waits",
                   "the node keeps trying, so mend that cause"});
  }
  if (const std::size_t losers = engine.transactions.loser_count(); losers > 0) {
    all.push_back(
        {fmt::format("the node is rolling back the transactions that were open before it started: {} left",
                     losers),
         "a request for a table that they wrote waits"});
  }
  if (engine.transactions.open_count() + engine.commits.size() >= engine.tuning.max_transactions) {
    all.push_back({fmt::format("the node is at limits.transactions = {}", engine.tuning.max_transactions),
                   "a new transaction gets busy", "see who has them open with `regrow txn list`"});
  }
  for (const auto& [id, transaction] : engine.transactions.open()) {
    if (engine.clock.now - transaction.began < kLongWait) break;
    const std::vector<std::uint64_t> blockers = engine.transactions.blockers_of(transaction, 1);
    if (blockers.empty()) continue;
    all.push_back({fmt::format("transaction {} is over {} s old, and waits for a lock behind transaction {}",
                               id, kLongWait.count(), blockers.front()),
                   "a request for the locked rows waits, up to its deadline",
                   "find the holder with `regrow txn list`, and end it with `regrow txn kill ID`"});
    break;
  }
}

// What is wrong with the daemons, or with what they hold.
std::vector<Problem> daemon_gaps(const EngineView& engine) {
  std::vector<Problem> all;
  if (engine.archive.problem) all.push_back(archiver_problem(engine, *engine.archive.problem));

  const auto renewing = [&](const char* what) {
    const std::optional<Error>& failure = engine.backups.renewal_failure();
    all.push_back({.what = what,
                   .fix = failure ? "the node tries to make a new one, and fails: " + failure->message
                                  : "the node is making a new one"});
  };
  const auto& backup = engine.backups.newest();
  if (engine.backups.is_silent()) {
    all.push_back(silent_daemon(Problem::Kind::backupd_silent));
    all.back().clients = "a page that must be rebuilt waits";
    if (!engine.lease.is_lapsed(engine.clock.now)) all.back().clients += "; other work goes on";
  } else if (const std::optional<Error> problem = engine.backups.problem()) {
    all.push_back({problem->message});
  } else if (!backup) {
    renewing("there is no usable backup");
  } else if (engine.backups.has_lost_newest()) {
    renewing("the newest backup is damaged");
  } else if (backup->min_lsn < engine.archive.start) {
    renewing("the archive does not reach back to the newest backup");
  }
  if (const auto& problem = engine.restore.problem())
    all.push_back({problem->message, "a request that needs those pages fails", kPutBackFiles, true});
  add_standing_problems(engine, all);
  return all;
}

}  // namespace

bool is_ready_for_takeover(const EngineView& engine) {
  return std::ranges::all_of(engine.lease.daemons, &LeaseState::Daemon::answers) &&
         !engine.archive.is_read_only && !engine.backups.is_read_only() && daemon_gaps(engine).empty();
}

std::vector<Problem> protection_gaps(const EngineView& engine) {
  std::vector<Problem> all = daemon_gaps(engine);
  if (engine.lease.is_lapsed(engine.clock.now)) all.push_back(lapsed_lease(engine.lease));
  return all;
}

std::vector<std::string> survival_gaps(const EngineView& engine) {
  const LeaseState& lease = engine.lease;
  std::vector<std::string> all;
  if (!protection_gaps(engine).empty()) {
    all.emplace_back("the database is not protected");
  } else if (lease.is_armed() && !std::ranges::all_of(lease.daemons, &LeaseState::Daemon::answers)) {
    all.emplace_back("only one daemon renews the lease");
  } else if (lease.is_armed() && std::ranges::any_of(lease.daemons, &LeaseState::Daemon::has_earlier_node)) {
    all.emplace_back("a daemon has yet to record this node");
  }
  if (!lease.is_armed()) all.emplace_back("node.durability is local");
  if (engine.archive.is_standing_in) all.emplace_back("backupd stands in for the archiver");
  if (engine.archive.is_read_only)
    all.emplace_back("the archiver's disk is read-only, which blocks a takeover");
  if (engine.backups.is_read_only()) all.emplace_back("backupd's disk is read-only, which blocks a takeover");
  if (std::ranges::none_of(lease.standbys, &LeaseState::Standby::is_up))
    all.emplace_back(lease.standbys.empty() ? "there is no standby" : "no standby is up");
  return all;
}

Placement placement_of(const EngineView& engine) {
  // A folder that was just added is not in the report yet, but has passed a probe.
  FolderReport report = engine.surroundings.folder_report;
  for (std::size_t i = report.data_folders.size(); i < engine.surroundings.folders.size(); ++i)
    report.data_folders.push_back({engine.surroundings.folders[i]});
  return {report, engine.device.current().path, engine.data_bytes(), engine.archive.disks,
          engine.backups.disks()};
}

std::vector<Problem> problems_of(const EngineView& engine) {
  std::vector<Problem> all;
  const auto add = [&all](std::vector<std::string> warnings) {
    for (std::string& warning : warnings) all.push_back({std::move(warning)});
  };
  add_disk_problems(engine, all);
  add(engine.surroundings.refusals);
  for (Problem& gap : protection_gaps(engine)) all.push_back(std::move(gap));
  add_log_problems(engine, all);
  add_restore_problems(engine, all);
  add_transaction_problems(engine, all);
  add(engine.jobs.warnings());
  add(engine.backups.warnings());
  Placement placed = placement_of(engine);
  add(std::move(placed.warnings));
  // Placement puts that warning last.
  if (!placed.sharers.empty()) all.back().kind = Problem::Kind::shared_disk;
  return all;
}

std::string loss_text(const DeviceLifecycle& device) {
  return device.loss_cause() + " at " + utc_text(device.loss_time());
}

}  // namespace regrow::node
