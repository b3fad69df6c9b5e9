#include <poll.h>
#include <unistd.h>

#include "cluster/terminal/console.hpp"
#include "cluster/transfer/formats/writer.hpp"
#include "cluster/transfer/transfer.hpp"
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

// One export: scans the table, once or twice, and writes the rows to standard output.
class Export {
 public:
  Export(const ExportArguments& arguments, const std::atomic<bool>& interrupted)
      : arguments_(arguments), interrupted_(interrupted) {}

  Status run(const cli::Cluster& clone) {
    REGROW_LET(node, clone.connect());
    // The user's own clone may have writers, and so is read in a transaction. A temporary clone has no
    // writers, and reading it without a transaction spares a slow consumer the node's idle limit.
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
                            [&](const client::Row& row) { writer.inspect(row.key, row.value); }));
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
        progress_.update(fmt::format("{}: {}", label, cli::counted(rows_, "row")), rows_, total);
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

  // A blocked write that has written nothing is restarted after a signal, and would ignore Ctrl-C. So poll
  // until the output has room, and only then write.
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

ExportResult export_rows(const cli::Cluster& clone, const ExportArguments& arguments,
                         const std::atomic<bool>& interrupted) {
  Export job(arguments, interrupted);
  return {job.run(clone), job.rows(), job.is_pipe_closed()};
}

}  // namespace regrow::transfer
