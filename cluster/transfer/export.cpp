// `regrow export`: the rows come from a clone, so they are those of one moment, and no writer waits.

#include <poll.h>
#include <unistd.h>

#include <csignal>

#include "cluster/terminal/progress.hpp"
#include "cluster/transfer/commands.hpp"
#include "cluster/transfer/writer.hpp"
#include "common/base/posix.hpp"

namespace regrow::transfer {
namespace {

constexpr std::size_t kOutputBytes = 64 * kKiB;
constexpr std::uint64_t kExportedRowsPerUpdate = 1024;

Failure interruption() { return fail(Errc::timeout, "interrupted"); }

// Stored bytes must not drive a terminal.
std::string for_terminal(std::string_view text) {
  std::string safe;
  for (std::size_t end; (end = text.find_first_of("\t\n")) != text.npos; text.remove_prefix(end + 1))
    safe += one_line(text.substr(0, end)) + text[end];
  return safe + one_line(text);
}

class Export {
 public:
  Export(const ExportArguments& arguments, const std::atomic<bool>& interrupted)
      : arguments_(arguments), interrupted_(interrupted) {}

  Status run(const cli::Cluster& clone) {
    REGROW_LET(node, clone.connect());
    // Nobody else writes to a temporary clone, and without a transaction a slow reader meets no idle limit.
    client::Transaction transaction = node.begin();
    client::Operations& source =
        arguments_.source.from ? static_cast<client::Operations&>(transaction) : node;
    Status written = arguments_.format.value_or(Format::jsonl) == Format::jsonl ? write_json_lines(source)
                                                                                : write_delimited(source);
    progress_.erase();
    return written;
  }

  bool is_pipe_closed() const { return is_pipe_closed_; }
  std::uint64_t rows() const { return rows_; }

 private:
  Status write_json_lines(client::Operations& source) {
    JsonLinesWriter writer;
    return for_each_row(source, "exporting",
                        [&](const client::Row& row) { writer.append_row(text_, row.key, row.value); });
  }

  Status write_delimited(client::Operations& source) {
    DelimitedWriter writer(arguments_.format.value_or(Format::csv), arguments_.formulas);
    REGROW_TRY(for_each_row(source, "finding the columns",
                            [&](const client::Row& row) { writer.survey(row.key, row.value); }));
    writer.append_header(text_);
    return for_each_row(source, "exporting",
                        [&](const client::Row& row) { writer.append_row(text_, row.key, row.value); });
  }

  template <class Visit>
  Status for_each_row(client::Operations& source, std::string_view label, Visit visit) {
    const std::uint64_t total = std::exchange(rows_, 0);
    client::Scan scan = source.scan(arguments_.table);
    for (const client::Row& row : scan) {
      if (interrupted_) return interruption();
      visit(row);
      if (++rows_ % kExportedRowsPerUpdate == 0 || row.value.size() >= kOutputBytes)
        progress_.update(fmt::format("{}: {}", label, count_of_rows(rows_)), rows_, total);
      if (text_.size() >= kOutputBytes) REGROW_TRY(flush());
    }
    if (!scan.status() && scan.status().error().code == Errc::unknown_table) {
      const bool is_now = !arguments_.source.at && !arguments_.source.from;
      return fail(Errc::not_found, "there {} no table {}; see `regrow {}`", is_now ? "is" : "was",
                  quoted_text(arguments_.table), is_now ? "table list" : "history --table");
    }
    REGROW_TRY(scan.status());
    return flush();
  }

  // A write that has moved nothing yet would go on waiting after a signal. So it begins only once there is
  // room.
  Status flush() {
    constexpr int kPollMs = 100;
    if (is_terminal_) {
      progress_.erase();
      text_ = for_terminal(text_);
    }
    for (std::string_view rest = text_; !rest.empty();) {
      if (interrupted_) return interruption();
      pollfd output{.fd = STDOUT_FILENO, .events = POLLOUT};
      if (::poll(&output, 1, kPollMs) <= 0) continue;
      const ssize_t count = ::write(STDOUT_FILENO, rest.data(), rest.size());
      if (count < 0 && errno != EINTR && errno != EAGAIN) {
        is_pipe_closed_ = errno == EPIPE;
        return fail(Errc::io, "{}", posix::failure("write to", "standard output").value().message);
      }
      rest.remove_prefix(std::max<ssize_t>(count, 0));
    }
    text_.clear();
    return {};
  }

  const ExportArguments& arguments_;
  const std::atomic<bool>& interrupted_;
  const bool is_terminal_ = isatty(STDOUT_FILENO) == 1;
  cli::ProgressBar progress_;
  std::string text_;
  std::uint64_t rows_ = 0;
  bool is_pipe_closed_ = false;
};

}  // namespace

cli::Outcome export_table(const cli::Cluster& cluster, const ExportArguments& arguments) {
  REGROW_TRY(client::validate_table_name(arguments.table));
  if (arguments.formulas == Formulas::escaped && arguments.format.value_or(Format::jsonl) == Format::jsonl)
    return fail(Errc::invalid_argument, "--escape-formulas is for spreadsheets; add --format csv");

  bool is_pipe_closed = false;
  cli::Outcome outcome = cli::read_still_clone(
      cluster, arguments.source, "export", arguments.table, [&](const cli::Cluster& clone) -> cli::Outcome {
        const std::atomic<bool>& interrupted = cli::catch_interrupts();
        // A write that the reader's leaving cuts short raises this too, and must not pass for Ctrl-C.
        std::signal(SIGPIPE, SIG_IGN);
        Export job(arguments, interrupted);
        const Status done = job.run(clone);
        is_pipe_closed = job.is_pipe_closed();
        if (is_pipe_closed) return cli::Exit::interrupted;
        if (!done) {
          if (done.error().code != Errc::not_found)
            cli::note("It has stopped early, so its output is not complete.");
          return interrupted ? cli::Outcome(cli::Exit::interrupted) : Failure(done.error());
        }
        cli::note("exported {}", count_of_rows(job.rows()));
        return cli::Exit::done;
      });
  // Now that the clone is gone, it ends as any program does whose reader has left.
  if (is_pipe_closed && outcome) {
    std::signal(SIGPIPE, SIG_DFL);
    std::raise(SIGPIPE);
  }
  return outcome;
}

}  // namespace regrow::transfer
