// `regrow import`: all of the file is read, sorted and checked before the first row is written.

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>

#include "cluster/terminal/key_text.hpp"
#include "cluster/transfer/commands.hpp"
#include "cluster/transfer/loader.hpp"
#include "cluster/transfer/text.hpp"

namespace regrow::transfer {
using cli::format_count;
using cli::note;
namespace {

constexpr std::uint64_t kRowsPerUpdate = 4096;

std::optional<Format> format_named_by(const std::filesystem::path& file) {
  const std::string extension = folded(file.extension().string());
  if (extension == ".jsonl" || extension == ".ndjson" || extension == ".json") return Format::jsonl;
  if (extension == ".tsv" || extension == ".tab") return Format::tsv;
  return std::nullopt;
}

Result<posix::Descriptor> open_input(const std::string& file) {
  if (file != "-") return posix::open(file, O_RDONLY);
  if (isatty(STDIN_FILENO) == 1) note("type the rows, and then Ctrl-D");
  return posix::Descriptor(::dup(STDIN_FILENO));
}

Result<Reading> read_file(const ImportArguments& arguments, Sorter& sorter, cli::ProgressBar& progress) {
  // What is wrong with the file is not the cluster's refusal.
  const auto as_usage = [](const Error& error) {
    return error.code == Errc::not_found ? error : Error{Errc::invalid_argument, error.message};
  };
  REGROW_LET(file, open_input(arguments.file).map_error(as_usage));
  struct stat facts {};
  const std::uint64_t size = ::fstat(file.get(), &facts) == 0 && S_ISREG(facts.st_mode) ? facts.st_size : 0;
  std::uint64_t done = 0;
  const auto source = [&](std::span<char> buffer) -> Result<std::size_t> {
    progress.update("reading: " + count_of_rows(sorter.rows()), done, size);
    const ssize_t count =
        posix::uninterrupted([&] { return ::read(file.get(), buffer.data(), buffer.size()); });
    if (count < 0) return Failure(as_usage(posix::failure("read", "it").value()));
    done += count;
    return count;
  };
  REGROW_LET(input, TextInput::open(source, arguments.encoding));
  ReadOptions options = arguments.reading;
  options.named_format = format_named_by(arguments.file);
  return read_rows(input, options, [&](const NumberedRow& row) { return sorter.add(row); });
}

// Names the repeat that comes first in the file.
Status check_keys_differ(const Sorter& sorter, const Reading& reading, cli::ProgressBar& progress) {
  struct Repeat {
    Bytes key;
    std::uint64_t first_line = 0;
    std::uint64_t line = UINT64_MAX;
  };
  Repeat earliest;
  Repeat current;
  std::uint64_t repeats = 0;
  std::uint64_t done = 0;
  REGROW_TRY(sorter.for_each([&](const NumberedRow& row) -> Status {
    if (done > 0 && row.key == current.key) {
      ++repeats;
      if (row.line < earliest.line) earliest = {current.key, current.first_line, row.line};
    } else {
      current.key = row.key;
      current.first_line = row.line;
    }
    if (++done % kRowsPerUpdate == 0) progress.update("checking the keys", done, sorter.rows());
    return {};
  }));
  if (repeats == 0) return {};
  return bad_line(
      earliest.line, "the key {}{} is on line {} too{}; remove one of them, {}",
      cli::quoted_key(earliest.key),
      reading.key_columns.empty() ? "" : ", in column " + reading.key_columns + ",", earliest.first_line,
      repeats == 1 ? "" : fmt::format(" ({} rows repeat a key)", format_count(repeats)), reading.key_advice);
}

Result<Reading> prepare(const ImportArguments& arguments, Sorter& sorter, cli::ProgressBar& progress) {
  REGROW_LET(reading, read_file(arguments, sorter, progress));
  std::uint64_t moved = 0;
  REGROW_TRY(sorter.finish([&] {
    if (++moved % kRowsPerUpdate == 0) progress.update("sorting", 0, 0);
  }));
  REGROW_TRY(check_keys_differ(sorter, reading, progress));
  return std::move(reading);
}

// Every file's rows are numbered from 1, so they would replace the unrelated rows of an earlier file. A table
// may hold only the file's first rows, as an import that was stopped leaves them, or one from before the file
// grew.
Status check_numbers_are_free(client::Client& node, const std::string& table, const Sorter& sorter) {
  client::Scan scan = node.scan(table);
  const client::Row* stored = scan.next();
  if (stored != nullptr) {
    const Status compared = sorter.for_each([&](const NumberedRow& row) -> Status {
      const bool is_same = stored != nullptr && stored->key == row.key && stored->value == row.value;
      if (!is_same) return fail(Errc::already_exists, "the comparison is over");
      stored = scan.next();
      return {};
    });
    if (!compared && compared.error().code != Errc::already_exists) return compared;
  }
  if (stored == nullptr)
    return scan.status() || scan.status().error().code == Errc::unknown_table ? Status() : scan.status();
  return fail(Errc::invalid_argument,
              "nothing was imported: the table {} has rows that are not this file's, such as {}, and "
              "--number-rows would replace them or mix with them; import into a new table, or drop this one",
              quoted_text(table), cli::quoted_key(stored->key));
}

// Returns whether it was missing.
Result<bool> ensure_table(client::Client& node, const std::string& table) {
  REGROW_LET(tables, node.list_tables());
  if (std::find(tables.begin(), tables.end(), table) != tables.end()) return false;
  const Status created = node.create_table(table);
  if (!created && created.error().code != Errc::already_exists) return Failure(created.error());
  return created.has_value();
}

// A new table is not dropped again, since someone else may have written to it by now.
std::string describe_stop(const Loader& loader, std::uint64_t rows, bool is_new_table) {
  std::string text = loader.stored() == 0 ? "No row"
                                          : fmt::format("Of {}, only the {} with the lowest keys",
                                                        count_of_rows(rows), format_count(loader.stored()));
  if (loader.in_doubt() == 0) {
    text += loader.stored() <= 1 ? " was imported." : " were imported.";
  } else {
    text += fmt::format(
        " {} known to be imported. The commit of {} got no answer, and took effect whole or not at all.",
        loader.stored() <= 1 ? "is" : "are", count_of_rows(loader.in_doubt()));
  }
  return text + (is_new_table ? " The table has been created." : "") + " It is safe to run the import again.";
}

}  // namespace

cli::Outcome import_table(const cli::Cluster& cluster, const ImportArguments& arguments) {
  REGROW_TRY(client::validate_table_name(arguments.table));
  // Before a long file is read, or a pipe is drained.
  REGROW_LET(node, cluster.connect());
  REGROW_TRY(node.list_tables());

  const char* const temporary = std::getenv("TMPDIR");
  REGROW_LET(sorter, Sorter::create(temporary != nullptr && *temporary != '\0' ? temporary : "/tmp"));
  cli::ProgressBar progress;
  const Result<Reading> reading = prepare(arguments, sorter, progress);
  progress.erase();
  if (!reading) {
    return with_context(
        reading.error(),
        "nothing was imported from " + (arguments.file == "-" ? "standard input" : one_line(arguments.file)));
  }
  if (arguments.reading.number_rows) REGROW_TRY(check_numbers_are_free(node, arguments.table, sorter));
  for (const std::string& assumption : reading->notes) note("note: {}", assumption);
  if (sorter.rows() == 0) note("warning: the file has no rows");

  REGROW_LET(connection, client::Connection::open(cluster.node_addresses(), cluster.client_options()));
  REGROW_LET(is_new_table, ensure_table(node, arguments.table));
  const std::atomic<bool>& interrupted = cli::catch_interrupts();
  Loader loader(*connection, {arguments.table, cluster.settings.node.log_limit, cluster.long_timeout()},
                sorter, progress, interrupted);
  const Status loaded = loader.run();
  progress.erase();
  if (!loaded) {
    note("{}", describe_stop(loader, sorter.rows(), is_new_table));
    return interrupted ? cli::Outcome(cli::Exit::interrupted) : Failure(loaded.error());
  }
  cli::print_line("imported {} into {}{}{}: {} new, {} replaced", count_of_rows(loader.stored()),
                  is_new_table ? "the new table " : "", one_line(arguments.table),
                  reading->key_columns.empty() ? "" : ", keyed by " + reading->key_columns,
                  format_count(loader.stored() - loader.replaced()), format_count(loader.replaced()));
  return cli::Exit::done;
}

}  // namespace regrow::transfer
