#include <malloc.h>
#include <unistd.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <csignal>

#include "common/base/bytes.hpp"
#include "common/telemetry/log.hpp"
#include "tests/sim/faults/simulation.hpp"

namespace {

using namespace regrow;

constexpr int kFailed = 1;
constexpr int kWrongUsage = 2;
// Over this many seeds, even the rarest mark is all but certain to fire.
constexpr std::uint64_t kSeedsForCoverage = 300;
constexpr std::uint64_t kBucketSeedsForCoverage = 32;

// Made beforehand, since a signal handler cannot format.
std::string last_words;

void report_crash(int signal) {
  static_cast<void>(!write(STDERR_FILENO, last_words.data(), last_words.size()));
  std::signal(signal, SIG_DFL);
  std::raise(signal);
}

void print_counts(const sim::MarkCounts& times, const sim::MarkCounts& seeds, bool has_bucket) {
  for (std::size_t mark = 0; mark < (has_bucket ? times.size() : sim::kFolderMarks); ++mark) {
    if (mark == 0 || mark == sim::kFaultMarks || mark == sim::kFolderMarks) {
      const char* kind = mark == 0 ? "FAULT" : mark == sim::kFaultMarks ? "PATH" : "BUCKET";
      fmt::print("\n{:<24}{:>10}{:>8}\n", kind, "TIMES", "SEEDS");
    }
    fmt::print("{:<24}{:>10}{:>8}\n", sim::kMarkNames[mark], times[mark], seeds[mark]);
  }
}

}  // namespace

int main(int argc, char** argv) {
  std::uint64_t first = 1;
  std::uint64_t count = 1;
  bool verbose = false;
  CLI::App app(
      "Runs Regrow's three daemons and their clients in one thread, under faults, and checks all that they "
      "do.",
      "regrow-sim");
  app.add_option("--seed", first, "The first seed (default 1)")
      ->type_name("FIRST")
      ->check(CLI::NonNegativeNumber.description(""));
  app.add_option("--count", count, "The number of seeds (default 1)")
      ->type_name("N")
      ->check(CLI::Range(std::uint64_t{1}, std::uint64_t{1} << 40).description(""));
  app.add_flag("--verbose", verbose, "Show the faults and the daemons' logs");
  app.set_version_flag("--version", "regrow-sim " REGROW_VERSION);
  app.footer(
      fmt::format("Examples:\n  regrow-sim --count 1000\n  regrow-sim --seed 42 --verbose\n\n"
                  "A seed replays exactly. Those from {} on use a bucket. It exits with 1 if a seed fails, "
                  "or if a fault or rare path never "
                  "fires in a --count of {} or more, or one of the bucket's in {} or more.",
                  sim::kFirstBucketSeed, kSeedsForCoverage, kBucketSeedsForCoverage));
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kWrongUsage;
  }

  // Simulated files come and go all the time, and fresh memory from the kernel costs more than using it.
  mallopt(M_MMAP_THRESHOLD, 32 * kMiB);
  mallopt(M_TRIM_THRESHOLD, 1 * kGiB);
  log::set_level(verbose ? log::Level::info : log::Level::off);
  for (const int signal : {SIGABRT, SIGSEGV, SIGBUS, SIGFPE, SIGILL}) std::signal(signal, report_crash);

  sim::MarkCounts times{};
  sim::MarkCounts seeds{};
  std::uint64_t failures = 0;
  std::uint64_t bucket_seeds = 0;
  for (std::uint64_t done = 0; done < count; ++done) {
    const std::uint64_t seed = first + done;
    bucket_seeds += seed >= sim::kFirstBucketSeed ? 1 : 0;
    last_words = fmt::format("seed {0} FAILED: it crashed; see `regrow-sim --seed {0} --verbose`\n", seed);
    const sim::Verdict verdict = sim::simulate(seed, verbose);
    for (std::size_t mark = 0; mark < times.size(); ++mark) {
      times[mark] += verdict.counts[mark];
      seeds[mark] += verdict.counts[mark] > 0 ? 1 : 0;
    }
    if (verdict.violation) {
      ++failures;
      fmt::print("seed {} FAILED {}\n", seed, *verdict.violation);
      std::fflush(stdout);
    }
    if (count == 1) fmt::print("seed {} has the trace hash {:016x}\n", seed, verdict.trace_hash);
    if ((done + 1) % 500 == 0) fmt::print(stderr, "{} of {} seeds, {} failed\n", done + 1, count, failures);
  }

  if (count > 1) print_counts(times, seeds, bucket_seeds > 0);
  const auto bucket_marks = times.begin() + sim::kFolderMarks;
  const auto unfired =
      (count - bucket_seeds >= kSeedsForCoverage ? std::count(times.begin(), bucket_marks, 0) : 0) +
      (bucket_seeds >= kBucketSeedsForCoverage ? std::count(bucket_marks, times.end(), 0) : 0);
  const bool lacks_coverage = unfired > 0;
  if (lacks_coverage) fmt::print("\nFAILED: {} of these never fired\n", unfired);
  fmt::print("\n{} of {} seeds passed\n", count - failures, count);
  if (failures > 0) fmt::print("Replay one with `regrow-sim --seed SEED --verbose`.\n");
  return failures > 0 || lacks_coverage ? kFailed : 0;
}
