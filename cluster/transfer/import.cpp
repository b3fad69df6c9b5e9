#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>

#include "cluster/terminal/console.hpp"
#include "cluster/terminal/key_text.hpp"
#include "cluster/transfer/formats/text.hpp"
#include "cluster/transfer/transfer.hpp"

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

Result<ReadSummary> read_file(const ImportArguments& arguments, Sorter& sorter, cli::ProgressBar& progress) {
  // A file that cannot be read is the user's mistake. It must not get the exit status of a cluster that
  // refuses.
  const auto as_usage = [](const Error& error) {
    return error.code == Errc::not_found ? error : Error{Errc::invalid_argument, error.message};
  };
  REGROW_LET(file, open_input(arguments.file).map_error(as_usage));
  struct stat facts {};
  const std::uint64_t size = ::fstat(file.get(), &facts) == 0 && S_ISREG(facts.st_mode) ? facts.st_size : 0;
  std::uint64_t done = 0;
  const auto source = [&](std::span<char> buffer) -> Result<std::size_t> {
    progress.update("reading: " + cli::counted(sorter.rows(), "row"), done, size);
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

// Fails if two rows have the same key, and names the repeat that comes first in the file.
Status check_keys_differ(const Sorter& sorter, const ReadSummary& summary, cli::ProgressBar& progress) {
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
      summary.key_columns.empty() ? "" : ", in column " + summary.key_columns + ",", earliest.first_line,
      repeats == 1 ? "" : fmt::format(" ({} rows repeat a key)", format_count(repeats)), summary.key_advice);
}

}  // namespace

Result<ReadSummary> read_and_sort(const ImportArguments& arguments, Sorter& sorter,
                                  cli::ProgressBar& progress) {
  REGROW_LET(summary, read_file(arguments, sorter, progress));
  std::uint64_t moved = 0;
  REGROW_TRY(sorter.finish([&] {
    if (++moved % kRowsPerUpdate == 0) progress.update("sorting", 0, 0);
  }));
  REGROW_TRY(check_keys_differ(sorter, summary, progress));
  return std::move(summary);
}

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

Result<bool> ensure_table(client::Client& node, const std::string& table) {
  REGROW_LET(tables, node.list_tables());
  if (std::find(tables.begin(), tables.end(), table) != tables.end()) return false;
  const Status created = node.create_table(table);
  if (!created && created.error().code != Errc::already_exists) return Failure(created.error());
  return created.has_value();
}

}  // namespace regrow::transfer
