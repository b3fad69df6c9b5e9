#include "cluster/admin/history/row_recovery.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "cluster/client/deadline.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/progress.hpp"

namespace regrow::cli {
using namespace std::chrono_literals;
using client::Batch;
using client::Results;
namespace {

// Together with the 1 MiB limit of a scan's answer, this bounds memory and the locks of one transaction.
constexpr std::uint32_t kRowsAtOnce = 256;
constexpr client::Duration kFirstWait = 1s;

// One run of recover_rows, on the caller's thread. It compares the two tables a page of rows at a time.
class Recovery {
 public:
  Recovery(const RecoveryOptions& options, client::Client then, client::Client live, client::Duration timeout,
           RecoveryCounts& counts)
      : options_(options),
        then_(std::move(then)),
        live_(std::move(live)),
        timeout_(timeout),
        counts_(counts) {}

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

 private:
  // Runs the batch as one transaction. One that waits is given up and tried again from time to time, which
  // frees its locks and lets the user interrupt.
  Result<Results> execute(client::Client& node, const Batch& batch) {
    const client::Instant deadline = client::deadline_after(client::Clock::now(), timeout_);
    for (client::Duration wait = std::min(kFirstWait, timeout_);;) {
      if (options_.interrupted) return fail(Errc::timeout, "interrupted");
      progress_.update(fmt::format("compared {} rows",
                                   format_count(counts_.restored + counts_.unchanged + counts_.differing)),
                       0, 0);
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
    counts_.was_dropped = std::ranges::find(tables, table_) == tables.end();
    if (!counts_.was_dropped || options_.dry_run) return {};
    const Status created = live_.create_table(table_);
    return created || created.error().code == Errc::already_exists ? Status() : created;
  }

  // Reads no more of the live value than the old value is long: a longer value differs anyway.
  void ask_for(Batch& batch, const client::Row& row) const {
    batch.get(table_, row.key, {.slice = {0, static_cast<std::uint32_t>(row.value.size())}});
  }

  static bool is_same(const client::OperationResult& live, const client::Row& row) {
    return live.found && live.number == std::ssize(row.value) && live.value == row.value;
  }

  void count(const client::Row& row, bool exists) {
    ++(exists ? counts_.differing : counts_.restored);
    if (!exists && !options_.dry_run) return;
    progress_.erase();
    options_.on_row(row.key, exists);
  }

  // Reads first, so that only the rows that must change are locked for writing.
  Status put_back(std::span<const client::Row> rows) {
    if (counts_.was_dropped && options_.dry_run) {
      for (const client::Row& row : rows) count(row, false);
      return {};
    }
    Batch reads;
    for (const client::Row& row : rows) ask_for(reads, row);
    REGROW_LET(live, execute(live_, reads));
    std::vector<client::Row> wanted;
    for (std::size_t i = 0; i < rows.size(); ++i) {
      if (is_same(live[i], rows[i])) {
        ++counts_.unchanged;
      } else if (options_.dry_run || (live[i].found && !options_.overwrite)) {
        count(rows[i], live[i].found);
      } else {
        wanted.push_back(rows[i]);
      }
    }
    return wanted.empty() ? Status() : write(wanted);
  }

  // An insert leaves alone a row that someone has written since put_back found it missing.
  Status write(std::span<const client::Row> rows) {
    Batch writes;
    for (const client::Row& row : rows)
      options_.overwrite ? writes.put(table_, row.key, row.value) : writes.insert(table_, row.key, row.value);
    REGROW_LET(results, execute(live_, writes));
    for (std::size_t i = 0; i < rows.size(); ++i) count(rows[i], results[i].found);
    return {};
  }

  const RecoveryOptions& options_;
  const std::string& table_ = options_.table;
  client::Client then_;
  client::Client live_;
  client::Duration timeout_;
  RecoveryCounts& counts_;
  ProgressBar progress_;
};

}  // namespace

Status recover_rows(const Cluster& clone, const Cluster& cluster, const RecoveryOptions& options,
                    RecoveryCounts& counts) {
  REGROW_LET(then, clone.connect());
  REGROW_LET(live, cluster.connect());
  return Recovery(options, then, live, cluster.long_timeout(), counts).run(options.range);
}

}  // namespace regrow::cli
