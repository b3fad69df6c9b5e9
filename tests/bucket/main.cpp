// bucket-bench: the figures for object storage in docs/performance.md.

#include <unistd.h>

#include <CLI/CLI.hpp>
#include <nlohmann/json.hpp>
#include <thread>

#include "tests/bucket/rig/bucket_cluster.hpp"

namespace regrow::test {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

struct Plan {
  int warehouses = 10;
  int clients = 16;
  double seconds = 30;
  double outage_seconds = 60;
  int rounds = 3;
  int delay_ms = 20;
  bool checks = true;
  Words settings;
};

double seconds_since(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

double unix_ms() {
  return std::chrono::duration<double, std::milli>(std::chrono::system_clock::now().time_since_epoch())
      .count();
}

double cpu_seconds(pid_t pid) {
  clockid_t clock{};
  timespec used{};
  if (clock_getcpuclockid(pid, &clock) != 0 || clock_gettime(clock, &used) != 0)
    throw std::runtime_error("cannot read a process's CPU time");
  return static_cast<double>(used.tv_sec) + static_cast<double>(used.tv_nsec) / 1e9;
}

// The commits in each 100 ms of a TPC-C run.
class Timeline {
 public:
  explicit Timeline(const std::string& json) {
    const nlohmann::json result = nlohmann::json::parse(json);
    for (const nlohmann::json& row : result.at("timeline")) commits_[row.at("unix_ms")] = row.at("commits");
  }

  double begin_ms() const { return commits_.begin()->first; }
  double first_commit_ms() const {
    for (const auto& [ms, commits] : commits_) {
      if (commits > 0) return ms + kRowMs;
    }
    throw std::runtime_error("no transaction committed");
  }
  // Of the rows that end within this time.
  double commits(double from_ms, double length_ms) const {
    double sum = 0;
    for (const auto& [ms, commits] : commits_)
      sum += ms + kRowMs > from_ms && ms + kRowMs <= from_ms + length_ms ? commits : 0;
    return sum;
  }

 private:
  static constexpr double kRowMs = 100;

  std::map<double, double> commits_;  // By the Unix time at which the row begins.
};

// With the default settings, but for the plan's.
class Bench : public BucketCluster {
 public:
  explicit Bench(const Plan& plan) : plan_(plan) {}

  void comeback() {
    proxy.set_delay(std::chrono::milliseconds(plan_.delay_ms));
    prepare(true);
    const Timeline before(must_run(workload(plan_.seconds, {"--ledger", scratch("ledger")})));
    const double half_ms = plan_.seconds * 500;
    const double usual = before.commits(before.begin_ms() + half_ms, half_ms) / (half_ms / 1000);
    lose_all_under_load();

    proxy.clear_requests();
    const auto began = Clock::now();
    const double began_ms = unix_ms();
    const double minio_before = cpu_seconds(minio.pid());
    const double proxy_before = cpu_seconds(::getpid());
    must_run(with_settings({"up", "--from", url(), "--set", "store.key_file=" + key_file()}));
    const double returned_ms = unix_ms();
    fmt::print("up --from returned after {:.2f} s and {} requests, with {} ms added to each\n",
               seconds_since(began), proxy.requests().size(), plan_.delay_ms);
    Running clients = start(workload(kComebackSeconds, {"--ledger", scratch("ledger")}));
    must(connect().create_table("first_write"));
    fmt::print("first committed write after {:.2f} s\n", seconds_since(began));

    for (client::Client node = connect(); must(node.status()).restore.completed == 0;)
      std::this_thread::sleep_for(100ms);
    fmt::print("restored by {:.1f} s, with {} requests and {:.0f} MB\n", seconds_since(began),
               proxy.requests().size(), of_both("regrow_store_received_bytes_total") / 1e6);
    fmt::print(
        "CPU seconds by then: MinIO {:.1f}, proxy {:.1f}, archiver {:.1f}, backupd {:.1f}, node {:.1f}\n",
        cpu_seconds(minio.pid()) - minio_before, cpu_seconds(::getpid()) - proxy_before,
        cpu_seconds(pid(cli::Role::archiver)), cpu_seconds(pid(cli::Role::backupd)),
        cpu_seconds(pid(cli::Role::node)));

    const Finished ran = clients.wait();
    if (ran.status != 0) throw std::runtime_error(ran.errors);
    const Timeline after(ran.output);
    const auto share = [&](double from_ms, double seconds) {
      return 100 * after.commits(from_ms, seconds * 1000) / seconds / usual;
    };
    fmt::print("first TPC-C commit within {:.2f} s; {} errors\n", (after.first_commit_ms() - began_ms) / 1000,
               ran.json("/errors"));
    fmt::print(
        "of the usual {:.0f} tps, {:.1f}% in the 10 s after up returned, and {:.1f}% in the 10 s after it "
        "began\n",
        usual, share(returned_ms, kComebackSeconds), share(began_ms, kComebackSeconds));
    fmt::print("by the second, after up returned:");
    for (int second = 0; second < kComebackSeconds; ++second)
      fmt::print(" {:.0f}%", share(returned_ms + 1000 * second, 1));
    fmt::print("\n{}", plan_.checks ? must_run({"tpcc", "check", "--ledger", scratch("ledger")}) : "");
  }

  void outage() {
    prepare(true, {"--set", "node.durability=remote"});
    Running clients = start(workload(kUntilStopped));
    await_commits();
    proxy.set_outage(FaultProxy::Outage::refuse);
    std::this_thread::sleep_for(std::chrono::duration<double>(plan_.outage_seconds));
    const Finished behind = status();
    proxy.set_outage(FaultProxy::Outage::none);
    const auto ended = Clock::now();
    const auto await = [&](const char* what, const std::function<bool(const Finished&)>& condition) {
      wait_until(what, [&] {
        std::this_thread::sleep_for(200ms);
        return condition(status());
      });
      fmt::print("{} after {:.1f} s, under load\n", what, seconds_since(ended));
    };
    fmt::print("after an outage of {} s, the bucket was {} bytes behind\n", plan_.outage_seconds,
               behind.json("/store/lag_bytes"));
    await("it had the outage's log", [&](const Finished& now) {
      return now.number("/store/uploaded_lsn") >= behind.number("/node/durable_lsn");
    });
    await("its lag was under 2 s", [](const Finished& now) { return now.number("/store/lag_ms") < 2000; });
    const Finished ran = clients.interrupt();
    fmt::print("{} commits, {} errors, slowest {} ms\n", ran.json("/committed"), ran.json("/errors"),
               ran.json("/latency_ms/max"));
    if (ran.number("/errors") + ran.number("/other_retries") > 0) throw std::runtime_error(ran.errors);
  }

  struct Round {
    double tps = 0;
    double minio_seconds = 0;
  };

  Round throughput(bool in_bucket) {
    minio.use(minio.endpoint());
    prepare(in_bucket);
    const double before = cpu_seconds(minio.pid());
    Running clients = start(workload(kUntilStopped));
    std::this_thread::sleep_for(std::chrono::duration<double>(plan_.seconds));
    const double used = cpu_seconds(minio.pid()) - before;
    const Finished ran = clients.interrupt();
    if (ran.status != 0 || ran.number("/errors") + ran.number("/other_retries") > 0)
      throw std::runtime_error(ran.errors);
    return {ran.number("/tps"), used};
  }

 private:
  static constexpr double kUntilStopped = 3600;
  static constexpr int kComebackSeconds = 10;

  // Leaves in the ledger the commits that status has shown as uploaded.
  void lose_all_under_load() {
    LedgerWatch watch(*this, scratch("ledger"));
    {
      const Running clients =
          start(workload(kUntilStopped, {"--timeout", "1", "--ledger", scratch("ledger")}));
      await_commits();
      watch.await_promise();
      const Finished last = status();
      fmt::print("lost with {} runs and {} backups; the bucket was {} ms and {} bytes behind\n",
                 last.json("/archiver/runs"), last.json("/backupd/backups"), last.json("/store/lag_ms"),
                 last.json("/store/lag_bytes"));
      watch.sample();
      lose_machine();
    }
    watch.keep_promised();
  }

  Words with_settings(Words command) const {
    for (const std::string& setting : plan_.settings) command.insert(command.end(), {"--set", setting});
    return command;
  }

  Words workload(double seconds, Words flags = {}) const {
    flags.insert(flags.begin(), {"tpcc", "run", "--json", "--clients", std::to_string(plan_.clients),
                                 "--seconds", std::to_string(seconds)});
    return flags;
  }

  void prepare(bool in_bucket, Words flags = {}) {
    flags.insert(flags.begin(), "up");
    if (in_bucket)
      flags.insert(flags.end(), {"--set", "store.url=" + url(), "--set", "store.key_file=" + key_file()});
    must_run(with_settings(flags));
    must_run({"tpcc", "load", "--warehouses", std::to_string(plan_.warehouses)});
    if (in_bucket) await_upload();
    ::sync();
  }

  const Plan& plan_;
};

void compare_stores(const Plan& plan) {
  const double cpu_available = plan.seconds * std::thread::hardware_concurrency();
  std::array<Bench::Round, 2> sums;
  for (int round = 0; round < plan.rounds; ++round) {
    for (const bool in_bucket : {round % 2 == 1, round % 2 == 0}) {
      const Bench::Round result = Bench(plan).throughput(in_bucket);
      fmt::print("round {}, {}: {:.0f} tps, MinIO used {:.1f} s of CPU\n", round + 1,
                 in_bucket ? "bucket" : "folder", result.tps, result.minio_seconds);
      sums.at(in_bucket ? 1 : 0).tps += result.tps / plan.rounds;
      sums.at(in_bucket ? 1 : 0).minio_seconds += result.minio_seconds / plan.rounds;
    }
  }
  const auto [folder, bucket] = sums;
  // Right only if the workload keeps all cores busy.
  const auto adjusted = [&](const Bench::Round& mean) {
    return mean.tps / (1 - mean.minio_seconds / cpu_available);
  };
  fmt::print(
      "folder {:.0f} tps, bucket {:.0f} tps: ratio {:.3f}, or {:.3f} had MinIO's {:.1f} of {:.0f} CPU "
      "seconds gone to the workload\n",
      folder.tps, bucket.tps, bucket.tps / folder.tps, adjusted(bucket) / adjusted(folder),
      bucket.minio_seconds, cpu_available);
}

int run(int argc, char** argv) {
  Plan plan;
  Words experiments{"comeback", "outage", "throughput"};
  CLI::App app("Measures a cluster that keeps its archive and backups in a local MinIO, encrypted.");
  app.option_defaults()->always_capture_default();
  app.add_option("EXPERIMENT", experiments)->check(CLI::IsMember(Words(experiments)));
  app.add_option("--warehouses", plan.warehouses)->check(CLI::Range(1, 40));
  app.add_option("--clients", plan.clients)->check(CLI::Range(1, 256));
  app.add_option("--seconds", plan.seconds, "Of TPC-C: before the loss, and in each round")
      ->check(CLI::Range(1, 1800));
  app.add_option("--outage", plan.outage_seconds, "In seconds")->check(CLI::Range(1, 1800));
  app.add_option("--rounds", plan.rounds, "On each store")->check(CLI::Range(1, 100));
  app.add_option("--delay", plan.delay_ms, "Milliseconds added to each request of `comeback`")
      ->check(CLI::Range(0, 1000));
  app.add_flag("!--no-check", plan.checks, "Skip `tpcc check` after `comeback`");
  app.add_option("--set", plan.settings, "KEY=VALUE, for every cluster")->allow_extra_args(false);
  CLI11_PARSE(app, argc, argv);

  std::setvbuf(stdout, nullptr, _IOLBF, 0);
  unset_setting_variables();
  for (const std::string& experiment : experiments) {
    fmt::print("== {}, {} warehouses, {} clients\n", experiment, plan.warehouses, plan.clients);
    if (experiment == "comeback") Bench(plan).comeback();
    if (experiment == "outage") Bench(plan).outage();
    if (experiment == "throughput") compare_stores(plan);
  }
  return 0;
}

}  // namespace
}  // namespace regrow::test

int main(int argc, char** argv) {
  try {
    return regrow::test::run(argc, argv);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "bucket-bench: %s\n", error.what());
    return 1;
  }
}
