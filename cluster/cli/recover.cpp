// `regrow recover`: rows from a clone go back into the live database.

#include <fmt/format.h>

#include <algorithm>

#include "cluster/admin/past_source.hpp"
#include "cluster/cli/clone_commands.hpp"
#include "cluster/client/deadline.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/key_text.hpp"
#include "cluster/terminal/progress.hpp"

namespace regrow::cli {
using namespace std::chrono_literals;
using client::Batch;
using client::Results;
namespace {

// With the 1 MiB of a scan's answer, this bounds memory, and what one transaction locks.
constexpr std::uint32_t kRowsAtOnce = 256;
constexpr client::Duration kFirstWait = 1s;

Failure interruption() { return fail(Errc::timeout, "interrupted"); }

// Compares the two tables a page of rows at a time.
class Recovery {
 public:
  Recovery(const RecoverArguments& arguments, client::Client then, client::Client live,
           client::Duration timeout, const std::atomic<bool>& interrupted)
      : arguments_(arguments),
        table_(arguments.table),
        then_(std::move(then)),
        live_(std::move(live)),
        timeout_(timeout),
        interrupted_(interrupted) {}

  Status run(client::KeyRange range) {
    for (bool is_first = true;; is_first = false) {
      Batch scan;
      scan.scan(table_, range, {.limit = kRowsAtOnce});
      const Result<Results> page = execute(then_, scan);
      if (!page && page.error().code == Errc::unknown_table) {
        return fail(Errc::not_found, "there was no table {} at that point; see `regrow history --table`",
                    quoted_text(table_));
      }
      REGROW_TRY(page);
      if (is_first) REGROW_TRY(open_table());
      const std::span<const client::Row> rows = (*page)[0].rows;
      if (!rows.empty()) REGROW_TRY(put_back(rows));
      if (!(*page)[0].more || rows.empty()) return {};
      range = range.above(rows.back().key);
    }
  }

  std::string summary() {
    progress_.erase();
    const bool is_dry = arguments_.dry_run;
    std::string text = fmt::format("{} {} row{}", is_dry ? "would restore" : "restored",
                                   format_count(restored_), restored_ == 1 ? "" : "s");
    if (was_dropped_) text += " and the table itself";
    const char* const fate = arguments_.overwrite ? "overwritten" : "kept";
    return text + fmt::format("; {} unchanged; {} written since, and {}{}", format_count(unchanged_),
                              format_count(differing_), is_dry ? "would be " : "", fate);
  }

 private:
  // One transaction. While it waits it starts again now and then, which frees its locks and lets it be
  // interrupted.
  Result<Results> execute(client::Client& node, const Batch& batch) {
    const client::Instant deadline = client::deadline_after(client::Clock::now(), timeout_);
    for (client::Duration wait = std::min(kFirstWait, timeout_);;) {
      if (interrupted_) return interruption();
      progress_.update(fmt::format("compared {} rows", format_count(restored_ + unchanged_ + differing_)), 0,
                       0);
      client::Transaction transaction = node.begin();
      Result<Results> results = transaction.execute(batch, {.timeout = wait});
      if (results) {
        REGROW_TRY(transaction.commit());
        return results;
      }
      const Errc code = results.error().code;
      if ((code != Errc::deadlock && code != Errc::timeout) || client::Clock::now() >= deadline)
        return results;
      if (code == Errc::timeout) wait *= 2;
    }
  }

  Status open_table() {
    REGROW_LET(tables, live_.list_tables());
    was_dropped_ = std::find(tables.begin(), tables.end(), table_) == tables.end();
    if (!was_dropped_ || arguments_.dry_run) return {};
    const Status created = live_.create_table(table_);
    return created || created.error().code == Errc::already_exists ? Status() : created;
  }

  // No more of a live value is read than the old one has.
  void ask_for(Batch& batch, const client::Row& row) const {
    batch.get(table_, row.key, {.slice = {0, static_cast<std::uint32_t>(row.value.size())}});
  }

  static bool is_same(const client::OperationResult& live, const client::Row& row) {
    return live.found && live.number == std::ssize(row.value) && live.value == row.value;
  }

  void count(const client::Row& row, bool exists) {
    ++(exists ? differing_ : restored_);
    if (!exists && !arguments_.dry_run) return;
    progress_.erase();
    print_line("{}\t{}",
               !exists                ? "missing"
               : arguments_.overwrite ? "overwritten"
                                      : "kept",
               format_key(row.key));
  }

  // Only the rows that need it are locked for writing.
  Status put_back(std::span<const client::Row> rows) {
    if (was_dropped_ && arguments_.dry_run) {
      for (const client::Row& row : rows) count(row, false);
      return {};
    }
    Batch reads;
    for (const client::Row& row : rows) ask_for(reads, row);
    REGROW_LET(live, execute(live_, reads));
    std::vector<client::Row> wanted;
    for (std::size_t i = 0; i < rows.size(); ++i) {
      if (is_same(live[i], rows[i])) {
        ++unchanged_;
      } else if (arguments_.dry_run || (live[i].found && !arguments_.overwrite)) {
        count(rows[i], live[i].found);
      } else {
        wanted.push_back(rows[i]);
      }
    }
    return wanted.empty() ? Status() : write(wanted);
  }

  // An insert leaves alone a row that has come since it was found missing.
  Status write(std::span<const client::Row> rows) {
    Batch writes;
    for (const client::Row& row : rows)
      arguments_.overwrite ? writes.put(table_, row.key, row.value)
                           : writes.insert(table_, row.key, row.value);
    REGROW_LET(results, execute(live_, writes));
    for (std::size_t i = 0; i < rows.size(); ++i) count(rows[i], results[i].found);
    return {};
  }

  const RecoverArguments& arguments_;
  const std::string& table_;
  client::Client then_;
  client::Client live_;
  client::Duration timeout_;
  const std::atomic<bool>& interrupted_;
  ProgressBar progress_;
  bool was_dropped_ = false;
  std::uint64_t restored_ = 0;
  std::uint64_t unchanged_ = 0;
  std::uint64_t differing_ = 0;
};

Outcome copy_rows(const Cluster& clone, const Cluster& cluster, const RecoverArguments& arguments,
                  const client::KeyRange& range) {
  const std::atomic<bool>& interrupted = catch_interrupts();
  REGROW_LET(then, clone.connect());
  REGROW_LET(live, cluster.connect());
  Recovery recovery(arguments, then, live, cluster.long_timeout(), interrupted);
  const Status done = recovery.run(range);
  if (done) {
    print_line("{}", recovery.summary());
    return Exit::done;
  }
  if (done.error().code == Errc::not_found) return Failure(done.error());
  note("It has stopped early, and is safe to run again. So far: {}", recovery.summary());
  return interrupted ? Outcome(Exit::interrupted) : Failure(done.error());
}

}  // namespace

Outcome recover(const Cluster& cluster, const RecoverArguments& arguments) {
  if (arguments.at.has_value() == arguments.from.has_value())
    return fail(Errc::invalid_argument,
                "give either --at POINT or --from CLONE; see `regrow recover --help`");
  REGROW_TRY(client::validate_table_name(arguments.table));
  REGROW_LET(prefix, parse_key(arguments.prefix));
  const client::KeyRange range = client::KeyRange::with_prefix(prefix);
  return read_past(cluster, {arguments.at, arguments.from, arguments.folder}, "recover", arguments.table,
                   [&](const Cluster& clone) { return copy_rows(clone, cluster, arguments, range); });
}

}  // namespace regrow::cli
