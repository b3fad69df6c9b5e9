// What is wrong with the node now, what clients feel of it, and what mends it. The status, the status page
// and /readyz all come from this list.

#include "common/telemetry/utc_text.hpp"
#include "node/server/engine.hpp"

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

}  // namespace

bool Engine::is_archiver_silent() const {
  return storage_.archive.problem && storage_.archive.problem->message == ArchiveState::silence().message;
}

bool Engine::commits_await_archiver() const {
  return storage_.archive.problem && (storage_.tuning.durability == Durability::remote ||
                                      transactions_.commit_point().remote > storage_.archive.durable);
}

Problem Engine::archiver_problem(const Error& error) const {
  Problem problem =
      is_archiver_silent() ? silent_daemon(Problem::Kind::archiver_silent) : Problem{error.message};
  if (commits_await_archiver()) {
    problem.clients = "commits wait, and end in commit_unknown at their deadline; reads wait behind them";
  } else if (transactions_.is_log_full()) {
    problem.clients = kWritesFail;
  } else {
    problem.clients = "a remote commit would wait; other work goes on until the log reaches node.log_limit";
  }
  // R11 stops a replaced node only once it hears from one of the two.
  if (is_archiver_silent() && backups_.is_silent()) {
    problem.clients +=
        ". If another node has taken over, this one does not know: then its reads are stale, and its commits "
        "are lost";
  }
  return problem;
}

std::vector<Problem> Engine::exposures() const {
  std::vector<Problem> all;
  if (storage_.archive.problem) all.push_back(archiver_problem(*storage_.archive.problem));

  const auto renewing = [&](const char* what) {
    const std::optional<Error>& failure = backups_.renewal_failure();
    all.push_back({.what = what,
                   .fix = failure ? "the node tries to make a new one, and fails: " + failure->message
                                  : "the node is making a new one"});
  };
  const auto& backup = backups_.newest();
  if (const std::optional<Error> problem = backups_.problem()) {
    all.push_back(backups_.is_silent() ? silent_daemon(Problem::Kind::backupd_silent)
                                       : Problem{problem->message});
    if (backups_.is_silent()) all.back().clients = "a page that must be rebuilt waits; other work goes on";
  } else if (!backup) {
    renewing("there is no usable backup");
  } else if (backups_.has_lost_newest()) {
    renewing("the newest backup is damaged");
  } else if (backup->min_lsn < storage_.archive.start) {
    renewing("the archive does not reach back to the newest backup");
  }
  if (const auto& problem = storage_.restore.problem())
    all.push_back({problem->message, "a request that needs those pages fails", kPutBackFiles, true});
  return all;
}

void Engine::add_disk_problems(std::vector<Problem>& all) const {
  if (log_silent_ticks_ > ticks_in(kDeviceAnswerLimit)) {
    all.push_back(
        {"commits wait, because the log's disk does not answer",
         "commits end in commit_unknown at their deadline; reads wait behind them",
         "mend that disk, or stop the node, give it an empty log folder on another, and run `regrow up "
         "DIR --takeover`",
         true});
  }
  if (const auto& full = storage_.log_space.disk_full()) {
    all.push_back({"writes are refused, because the log's disk is full: " + full->message, kWritesFail,
                   "free some space on that disk", true});
  }
  if (no_spare_) all.push_back({no_spare_->message, kLivesOnPool, kAddDevice, true});
  if (is_disk_full()) {
    all.push_back({fmt::format("the disk of {} is full", device_.path), kLivesOnPool,
                   "free some space, such as that of older data files, or run `regrow device add PATH`",
                   true});
  }
}

void Engine::add_log_problems(std::vector<Problem>& all) const {
  if (commits_await_archiver()) {
    all.push_back({.what = "commits wait for the archiver",
                   .fix = "`regrow set node.durability=local` lets them go on without it",
                   .stops_service = true});
  }
  const LogSpace& space = storage_.log_space;
  if (space.disk_full()) return;
  const std::string limit = format_size(space.limit());
  if (transactions_.is_log_full()) {
    const bool are_refused = transactions_.write_refusal().has_value();
    all.push_back({fmt::format("writes are held up, because the log is at node.log_limit = {}", limit),
                   are_refused ? kWritesFail : "writes wait until old log is freed; reads go on",
                   are_refused ? "mend what the warnings before this one name"
                               : "if it lasts, raise node.log_limit, or look for an old transaction with "
                                 "`regrow txn list`",
                   are_refused});
  } else if (storage_.archive.problem || space.used() > space.limit() / 4 * 3) {
    const auto seconds = space.seconds_until_full();
    all.push_back({fmt::format("the log takes {}% of node.log_limit = {}; writes stop at the limit{}",
                               100 * space.used() / space.limit(), limit,
                               seconds ? fmt::format(", in about {} s at the present rate", *seconds) : "")});
  }
}

void Engine::add_restore_problems(std::vector<Problem>& all) const {
  const bool is_stalled = rebuild_silent_ticks_ > ticks_in(kLongWait);
  if (is_restoring()) {
    Problem& restore = all.emplace_back(
        Problem{"the data file is being restored; the cause: " + loss_text(),
                "a page that is not restored yet is slower to read",
                "follow it with `regrow status --watch`, and replace a disk that has failed"});
    const bool lacks_source = is_stalled || is_archiver_silent() || backups_.is_silent();
    if (lacks_source && !storage_.restore.map().is_complete()) {
      restore.what = "the restore waits for the archiver, backupd or their bucket";
      restore.clients = "a request that needs a page which is not restored yet waits";
      restore.fix = "mend what the other warnings name";
      restore.stops_service = true;
    }
    if (is_offline()) {
      restore.clients = "transactions wait for the end of the restore, because restore.mode is not instant";
      restore.stops_service = true;
    }
  } else if (is_stalled) {
    all.push_back({"the repair of a bad page waits for the archiver, backupd or their bucket",
                   "a request that needs that page waits", "mend what the other warnings name"});
  }
  if (const auto lost = storage_.loader.lost_page())
    all.push_back({lost->message, "a request that needs that page fails", kPutBackFiles});
  if (is_retiring_) all.push_back({"the data disk is being retired, which begins with a backup"});
  if (retirement_ && !*retirement_) {
    all.push_back({.what = fmt::format("the data disk was not retired at {}: {}", utc_text(retirement_time_),
                                       retirement_->error().message),
                   .fix = "run `regrow device retire` again once that is mended"});
  }
}

void Engine::add_transaction_problems(std::vector<Problem>& all) const {
  if (const auto& problem = transactions_.rollback_problem()) {
    all.push_back({"a rollback is stuck: " + problem->message, "a request for what it has locked waits",
                   "the node keeps trying, so mend that cause"});
  }
  if (const std::size_t losers = transactions_.loser_count(); losers > 0) {
    all.push_back(
        {fmt::format("the node is rolling back the transactions that were open before it started: {} left",
                     losers),
         "a request for a table that they wrote waits"});
  }
  if (transactions_.open_count() + commits_.size() >= storage_.tuning.max_transactions) {
    all.push_back({fmt::format("the node is at limits.transactions = {}", storage_.tuning.max_transactions),
                   "a new transaction gets busy", "see who has them open with `regrow txn list`"});
  }
  for (const auto& [id, transaction] : transactions_.open()) {
    if (storage_.now - transaction.began < kLongWait) break;
    const std::vector<std::uint64_t> blockers = transactions_.blockers_of(transaction, 1);
    if (blockers.empty()) continue;
    all.push_back({fmt::format("transaction {} is over {} s old, and waits for a lock behind transaction {}",
                               id, kLongWait.count(), blockers.front()),
                   "a request for the locked rows waits, up to its deadline",
                   "find the holder with `regrow txn list`, and end it with `regrow txn kill ID`"});
    break;
  }
}

std::vector<Problem> Engine::problems() const {
  std::vector<Problem> all;
  const auto add = [&all](std::vector<std::string> warnings) {
    for (std::string& warning : warnings) all.push_back({std::move(warning)});
  };
  add_disk_problems(all);
  add(refusals_);
  for (Problem& exposure : exposures()) all.push_back(std::move(exposure));
  add_log_problems(all);
  add_restore_problems(all);
  add_transaction_problems(all);
  add(jobs_.warnings());
  add(backups_.warnings());
  Placement placed = placement();
  add(std::move(placed.warnings));
  // Placement puts that warning last.
  if (!placed.sharers.empty()) all.back().kind = Problem::Kind::shared_disk;
  return all;
}

std::string Engine::loss_text() const { return fmt::format("{} at {}", loss_cause_, utc_text(loss_time_)); }

}  // namespace regrow::node
