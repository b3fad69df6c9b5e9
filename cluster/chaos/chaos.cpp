#include <algorithm>

#include "cluster/admin/scratch/cleanup_guard.hpp"
#include "cluster/admin/scratch/scratch_folder.hpp"
#include "cluster/chaos/faults.hpp"
#include "cluster/chaos/mounts.hpp"
#include "cluster/cli/commands.hpp"
#include "cluster/client/deadline.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::chaos {
using cli::announce;
using client::Clock;
namespace {

// Bounds the archive, the ledger and the data, all of which only grow.
constexpr std::size_t kFaultsPerCluster = 25;
constexpr std::size_t kLogLinesShown = 15;

struct PlannedFault {
  const FaultKind* kind;
  std::uint64_t seed;  // Its own, so that how much it draws does not change the faults after it.
};

Result<std::vector<FaultKind>> choose_kinds(const std::vector<std::string>& names) {
  std::vector<FaultKind> all = all_fault_kinds();
  if (names.empty()) return all;
  std::vector<FaultKind> chosen;
  for (const std::string& name : names) {
    const auto kind =
        std::find_if(all.begin(), all.end(), [&](const FaultKind& k) { return k.name == name; });
    if (kind == all.end()) {
      return fail(Errc::invalid_argument, "{} is not a kind of fault; see `regrow chaos --list`",
                  quoted_text(name));
    }
    chosen.push_back(*kind);
  }
  return chosen;
}

// Every kind comes up once before any comes up again.
std::vector<PlannedFault> make_plan(const std::vector<FaultKind>& kinds, std::size_t count, Random& random) {
  std::vector<PlannedFault> plan;
  while (plan.size() < count) {
    for (const FaultKind& kind : kinds) plan.push_back({&kind, random()});
    std::shuffle(plan.end() - static_cast<std::ptrdiff_t>(kinds.size()), plan.end(), random);
  }
  plan.resize(count);
  return plan;
}

void print_log_ends(const cli::ClusterPaths& paths) {
  for (const Role role : cli::kRoles) {
    const std::string log = cli::read_text_file(paths.log_file(role));
    std::size_t begin = log.size();
    for (std::size_t lines = 0; lines <= kLogLinesShown && begin != log.npos && begin > 0; ++lines)
      begin = log.rfind('\n', begin - 1);
    cli::write_error_stream(fmt::format("--- the end of the log of {}\n{}", cli::program_name(role),
                                        log.substr(begin == log.npos ? 0 : std::min(begin + 1, log.size()))));
  }
}

// Works through the plan, on one cluster after another.
class Campaign {
 public:
  Campaign(const std::vector<FaultKind>& kinds, std::size_t count, std::uint64_t seed,
           const std::atomic<bool>& interrupted)
      : random_(seed), plan_(make_plan(kinds, count, random_)), interrupted_(interrupted) {}

  // After an error, the folder of the last cluster is still there.
  Status run(const cli::ClusterPaths& paths) {
    while (next_ < plan_.size()) {
      REGROW_TRY(run_cluster(paths));
      REGROW_TRY(cli::discard_cluster(paths));
    }
    return {};
  }

  bool tested_anything() const { return next_ > skipped_; }

  std::string tally() const {
    return fmt::format("faults: {} survived, {} skipped; commits: {} acknowledged, 0 lost", next_ - skipped_,
                       skipped_, cli::format_count(acknowledged_));
  }

 private:
  Status run_cluster(const cli::ClusterPaths& paths) {
    const Durability durability = random_() % 2 == 0 ? Durability::local : Durability::remote;
    announce("a new cluster, with {} durability", durability == Durability::local ? "local" : "remote");
    Subject subject(paths.location(), interrupted_);
    REGROW_TRY(subject.begin(random_(), durability));
    for (const std::size_t end = std::min(plan_.size(), next_ + kFaultsPerCluster); next_ < end; ++next_) {
      REGROW_TRY(subject.back_up_if_due());
      REGROW_TRY(report(subject, plan_[next_]));
    }
    REGROW_LET(verdict, subject.verify());
    announce("checked {} pages, TPC-C's conditions and {} acknowledged commits: {} lost",
             cli::format_count(verdict.pages), cli::format_count(verdict.acknowledged), verdict.lost);
    acknowledged_ += verdict.acknowledged;
    if (!verdict.sound) return fail(Errc::corrupt, "the data is damaged");
    return {};
  }

  Status report(Subject& subject, const PlannedFault& fault) {
    const client::Instant start = Clock::now();
    const Result<Injected> outcome = survive(subject, fault);
    if (!outcome && interrupted_) return Failure(outcome.error());
    const char* const word = !outcome ? "FAILED" : outcome->skipped ? "skipped" : "ok";
    announce("{:>4}  {:<28} {:<7} {:>4.1f} s  {}", next_ + 1, fault.kind->name, word,
             std::chrono::duration<double>(Clock::now() - start).count(),
             outcome ? outcome->remark : outcome.error().message);
    if (!outcome)
      return fail(outcome.error().code, "fault {}, {}, was not survived", next_ + 1, fault.kind->name);
    if (outcome->skipped) ++skipped_;
    return {};
  }

  Result<Injected> survive(Subject& subject, const PlannedFault& fault) {
    const std::uint64_t failed_before = subject.failed_transactions();
    Scene scene{subject, Random(fault.seed), may_mount_};
    REGROW_LET(injected, fault.kind->inject(scene));
    REGROW_TRY(subject.await_health());
    const std::uint64_t failed = subject.failed_transactions() - failed_before;
    if (failed == 0) return injected;
    if (fault.kind->clients == FaultKind::Clients::unharmed)
      return fail(Errc::internal, "{} transactions failed, where none may: {}", failed, subject.last_error());
    injected.remark += fmt::format("; {} transactions cut off", failed);
    return injected;
  }

  const Status may_mount_ = enter_private_mounts();
  Random random_;
  const std::vector<PlannedFault> plan_;
  const std::atomic<bool>& interrupted_;
  std::size_t next_ = 0;
  std::size_t skipped_ = 0;
  std::uint64_t acknowledged_ = 0;
};

}  // namespace
}  // namespace regrow::chaos

namespace regrow::cli {

Outcome run_chaos(const ChaosArguments& arguments) {
  REGROW_LET(kinds, chaos::choose_kinds(arguments.only));
  if (arguments.list) {
    for (const chaos::FaultKind& kind : kinds) print_line("{}", kind.name);
    return Exit::done;
  }
  const std::atomic<bool>& interrupted = catch_interrupts();
  const std::uint64_t seed = arguments.seed.value_or(std::random_device{}());
  const std::size_t count = arguments.faults.value_or(kinds.size());
  REGROW_LET(folder, make_scratch_folder("chaos", arguments.folder));
  REGROW_LET(guard, CleanupGuard::start(folder, {folder}));
  announce("seed {}: {} faults, in {}", seed, count, folder);

  const ClusterPaths paths(folder + "/db");
  chaos::Campaign campaign(kinds, count, seed, interrupted);
  const Status survived = campaign.run(paths);
  const bool failed = !survived && !interrupted;
  if (failed) chaos::print_log_ends(paths);
  if (failed && arguments.keep) {
    note("the cluster is stopped, and kept in {}", paths.location());
  } else {
    REGROW_TRY(guard->clean_up());
  }

  if (failed) {
    print_line("FAILED with seed {}: {}", seed, survived.error().message);
    return Exit::negative;
  }
  if (!survived) return Exit::interrupted;
  print_line("{} with seed {}; {}", campaign.tested_anything() ? "PASSED" : "NOTHING TESTED", seed,
             campaign.tally());
  return campaign.tested_anything() ? Exit::done : Exit::negative;
}

}  // namespace regrow::cli
