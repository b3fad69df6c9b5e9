#include <algorithm>

#include "cluster/admin/scratch/cleanup_guard.hpp"
#include "cluster/admin/scratch/scratch_folder.hpp"
#include "cluster/chaos/mounts.hpp"
#include "cluster/chaos/plan.hpp"
#include "cluster/cli/grammar.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::cli {
namespace {

using chaos::FaultKind;
using chaos::PlannedFault;

constexpr const char* kChaos =
    R"(It runs TPC-C on clusters of its own. Faults that mount a disk need root, loop devices or /dev/fuse, and are
reported as skipped without them. A seed repeats the faults, but not their timing. Each fault's line shows how long
the fault took, and its gap: the longest time without a commit. The exit status is 1 if a fault was not survived.

Examples:
  regrow chaos
  regrow chaos --seed 7 --faults 200
  regrow chaos --only disk-eio,disk-hang
  regrow chaos --only failover-kill,switchover --default-settings --warehouses 4 --clients 16)";

struct ChaosArguments {
  std::optional<std::uint64_t> seed;
  std::optional<int> faults;      // If unset, one fault of each kind.
  std::vector<std::string> only;  // Kinds of fault. Empty for all.
  chaos::ClusterShape shape;
  bool list = false;
  std::string folder;  // Empty for a temporary folder.
  bool keep = false;
};

// A new cluster after this many faults bounds the archive, the ledger and the data, all of which only grow.
constexpr std::size_t kFaultsPerCluster = 25;
constexpr std::size_t kLogLinesShown = 15;

void print_log_end(const ClusterPaths& paths, Role role) {
  const std::string log = read_text_file(paths.log_file(role));
  std::size_t begin = log.size();
  for (std::size_t lines = 0; lines <= kLogLinesShown && begin != log.npos && begin > 0; ++lines)
    begin = log.rfind('\n', begin - 1);
  const std::string name = "regrow-" + paths.daemon_name(role);
  write_error_stream(fmt::format("--- the end of the log of {}\n{}", name,
                                 log.substr(begin == log.npos ? 0 : std::min(begin + 1, log.size()))));
}

void print_log_ends(const ClusterPaths& paths) {
  for (const Role role : {Role::archiver, Role::backupd}) print_log_end(paths, role);
  for (const ClusterPaths& node : paths.of_each_node()) print_log_end(node, Role::node);
}

// Works through the planned faults, on one cluster after another, and prints a line for each fault. The kinds
// must outlive it.
class Campaign {
 public:
  Campaign(const std::vector<FaultKind>& kinds, std::size_t count, std::uint64_t seed,
           chaos::ClusterShape shape, const std::atomic<bool>& interrupted)
      : random_(seed),
        plan_(chaos::make_plan(kinds, count, random_)),
        shape_(shape),
        interrupted_(interrupted) {}

  // After an error, the folder of the last cluster is still there.
  Status run(const ClusterPaths& paths) {
    while (next_ < plan_.size()) {
      REGROW_TRY(run_cluster(paths));
      REGROW_TRY(discard_cluster(paths));
    }
    return {};
  }

  bool tested_anything() const { return next_ > skipped_; }

  std::string tally() const {
    return fmt::format("faults: {} survived, {} skipped; commits: {} acknowledged, 0 lost", next_ - skipped_,
                       skipped_, format_count(acknowledged_));
  }

 private:
  Status run_cluster(const ClusterPaths& paths) {
    const bool is_local = random_() % 2 == 0 && !shape_.has_default_settings;
    const Durability durability = is_local ? Durability::local : Durability::remote;
    announce("a new cluster, with {} durability", is_local ? "local" : "remote");
    chaos::TargetCluster cluster(paths.location(), shape_, interrupted_);
    REGROW_TRY(cluster.begin(random_(), durability));
    for (const std::size_t end = std::min(plan_.size(), next_ + kFaultsPerCluster); next_ < end; ++next_) {
      REGROW_TRY(cluster.back_up_if_due());
      REGROW_TRY(report(cluster, plan_[next_]));
    }
    REGROW_LET(verdict, cluster.verify());
    write_output(verdict.problems);
    announce("checked {} pages, TPC-C's conditions and {} acknowledged commits: {} lost",
             format_count(verdict.pages), format_count(verdict.acknowledged), verdict.lost);
    acknowledged_ += verdict.acknowledged;
    if (!verdict.problems.empty()) return fail(Errc::corrupt, "the data is damaged");
    return {};
  }

  Status report(chaos::TargetCluster& cluster, const PlannedFault& fault) {
    const auto start = std::chrono::steady_clock::now();
    const Result<chaos::Injected> outcome = chaos::survive(cluster, fault, may_mount_);
    if (!outcome && interrupted_) return Failure(outcome.error());
    const char* const word = !outcome ? "FAILED" : outcome->skipped ? "skipped" : "ok";
    const std::string gap =
        outcome && !outcome->skipped ? fmt::format("gap {:.2f} s", outcome->impact->longest_gap.count()) : "";
    announce("{:>4}  {:<28} {:<7} {:>4.1f} s  {:<10}  {}", next_ + 1, fault.kind->name, word,
             std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count(), gap,
             outcome ? outcome->remark : outcome.error().message);
    if (!outcome)
      return fail(outcome.error().code, "fault {}, {}, was not survived", next_ + 1, fault.kind->name);
    if (outcome->skipped) ++skipped_;
    return {};
  }

  const Status may_mount_ = chaos::enter_private_mounts();
  chaos::Random random_;
  const std::vector<PlannedFault> plan_;
  const chaos::ClusterShape shape_;
  const std::atomic<bool>& interrupted_;
  std::size_t next_ = 0;
  std::size_t skipped_ = 0;
  std::uint64_t acknowledged_ = 0;
};

Outcome run_chaos(const ChaosArguments& arguments) {
  REGROW_LET(kinds, chaos::choose_kinds(arguments.only));
  if (arguments.list) {
    for (const FaultKind& kind : kinds) print_line("{}", kind.name);
    return Exit::done;
  }
  const std::atomic<bool>& interrupted = catch_interrupts();
  const std::uint64_t seed = arguments.seed.value_or(std::random_device{}());
  const std::size_t count = arguments.faults.value_or(kinds.size());
  REGROW_LET(folder, make_scratch_folder("chaos", arguments.folder));
  REGROW_LET(guard, CleanupGuard::start(folder, {folder}));
  announce("seed {}: {} faults, in {}", seed, count, folder);

  const ClusterPaths paths(folder + "/db");
  Campaign campaign(kinds, count, seed, arguments.shape, interrupted);
  const Status survived = campaign.run(paths);
  const bool failed = !survived && !interrupted;
  if (failed) print_log_ends(paths);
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

}  // namespace

void add_chaos_command(const Grammar& grammar) {
  constexpr int kMostFaults = 1'000'000;
  const auto given = std::make_shared<ChaosArguments>();
  CLI::App& command = grammar.add_command(grammar.program, "chaos",
                                          "Inject real faults under load, and verify that nothing is lost",
                                          kChaos, [given] { return run_chaos(*given); });
  add_value(command, "--seed", "S", given->seed, "Chooses the faults and their order");
  add_value(command, "--faults", "N", given->faults, "How many; else one of each kind")
      ->check(between(1, kMostFaults));
  add_value(command, "--only", "KIND,...", given->only, "Only these kinds of fault")->delimiter(',');
  add_number(command, "--warehouses", given->shape.warehouses, 1, tpcc::kMaxWarehouses,
             "Each takes about 500 MB, with its backups and copies");
  add_number(command, "--clients", given->shape.clients, 1, tpcc::kMaxClients,
             "Transactions that run at once");
  command.add_flag("--default-settings", given->shape.has_default_settings,
                   "Instead of a small pool, small runs and either durability");
  command.add_flag("--list", given->list, "Print the kinds of fault");
  add_value(command, "--dir", "DIR", given->folder, "A new folder to work in, instead of a temporary one");
  command.add_flag("--keep", given->keep, "After a failure, keep the cluster's files");
}

}  // namespace regrow::cli
