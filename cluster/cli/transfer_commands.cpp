#include <csignal>

#include "cluster/cli/grammar.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/transfer/formats/record.hpp"
#include "cluster/transfer/formats/text.hpp"
#include "cluster/transfer/loader.hpp"
#include "cluster/transfer/transfer.hpp"
#include "common/base/utf8.hpp"

namespace regrow::cli {
using transfer::Format;
namespace {

constexpr const char* kImport =
    R"(Each row is stored as a JSON object, with its cells as they are written. Keys that the table has are replaced. The
format, delimiter and header are found from the file. If it is ambiguous or malformed, or a key is empty or repeated,
nothing is imported, and the message names the line and the flag that loads the file. A secret key goes before the
command: regrow --key FILE import.

Examples:
  regrow -c db import people people.csv --key id
  regrow -c db import sales sales.csv --key shop,day:int
  regrow -c db import trees no-header.csv --columns kind,height --number-rows
  zcat events.jsonl.gz | regrow -c db import events - --key event_id
  regrow -c db import prices old.txt --key sku --delimiter ';' --encoding iso-8859-2 --header-line 3)";

constexpr const char* kExport =
    R"(It reads a temporary clone, so it has the rows of one moment, and holds up no writer. Importing its output gives
the same bytes: what plain columns cannot hold goes into the columns regrow_key and regrow_value. In CSV and TSV,
a cell that a spreadsheet would run gets a ' in front, and the empty column regrow_escaped tells import so.

Examples:
  regrow -c db export people > people.jsonl
  regrow -c db export people --format csv > for-excel.csv
  regrow -c db export people --at "1h ago" | regrow -c other import people -)";

struct TransferArguments {
  transfer::ImportArguments in;
  transfer::ExportArguments out;
};

// Says what a failed import has left. A new table is not dropped again, since someone else may have written
// to it by now.
std::string describe_stop(const transfer::Loader& loader, std::uint64_t rows, bool is_new_table) {
  std::string text = loader.stored() == 0 ? "No row"
                                          : fmt::format("Of {}, only the {} with the lowest keys",
                                                        counted(rows, "row"), format_count(loader.stored()));
  if (loader.in_doubt() == 0) {
    text += loader.stored() <= 1 ? " was imported." : " were imported.";
  } else {
    text += fmt::format(
        " {} known to be imported. The commit of {} got no answer, and took effect whole or not at all.",
        loader.stored() <= 1 ? "is" : "are", counted(loader.in_doubt(), "row"));
  }
  return text + (is_new_table ? " The table has been created." : "") + " It is safe to run the import again.";
}

Outcome import_table(const Cluster& cluster, const transfer::ImportArguments& arguments) {
  REGROW_TRY(client::validate_table_name(arguments.table));
  // Find out that the node is down before a long file is read or a pipe is drained.
  REGROW_LET(node, cluster.connect());
  REGROW_TRY(node.list_tables());

  const char* const temporary = std::getenv("TMPDIR");
  REGROW_LET(sorter,
             transfer::Sorter::create(temporary != nullptr && *temporary != '\0' ? temporary : "/tmp"));
  ProgressBar progress;
  const Result<transfer::ReadSummary> summary = transfer::read_and_sort(arguments, sorter, progress);
  progress.erase();
  if (!summary) {
    return with_context(
        summary.error(),
        "nothing was imported from " + (arguments.file == "-" ? "standard input" : one_line(arguments.file)));
  }
  if (arguments.reading.number_rows)
    REGROW_TRY(transfer::check_numbers_are_free(node, arguments.table, sorter));
  for (const std::string& assumption : summary->notes) note("note: {}", assumption);
  if (sorter.rows() == 0) note("warning: the file has no rows");

  REGROW_LET(connection, client::Connection::open(cluster.node_addresses(), cluster.client_options()));
  REGROW_LET(is_new_table, transfer::ensure_table(node, arguments.table));
  const std::atomic<bool>& interrupted = catch_interrupts();
  transfer::Loader loader(*connection,
                          {arguments.table, cluster.settings.node.log_limit, cluster.long_timeout()}, sorter,
                          progress, interrupted);
  const Status loaded = loader.run();
  progress.erase();
  if (!loaded) {
    note("{}", describe_stop(loader, sorter.rows(), is_new_table));
    return interrupted ? Outcome(Exit::interrupted) : Failure(loaded.error());
  }
  print_line("imported {} into {}{}{}: {} new, {} replaced", counted(loader.stored(), "row"),
             is_new_table ? "the new table " : "", one_line(arguments.table),
             summary->key_columns.empty() ? "" : ", keyed by " + summary->key_columns,
             format_count(loader.stored() - loader.replaced()), format_count(loader.replaced()));
  return Exit::done;
}

Outcome export_table(const Cluster& cluster, const transfer::ExportArguments& arguments) {
  REGROW_TRY(client::validate_table_name(arguments.table));
  if (arguments.formulas == transfer::Formulas::escaped &&
      arguments.format.value_or(Format::jsonl) == Format::jsonl)
    return fail(Errc::invalid_argument, "--escape-formulas is for spreadsheets; add --format csv");
  transfer::ExportResult result;
  const auto write_rows = [&](const Cluster& clone) -> Outcome {
    const std::atomic<bool>& interrupted = catch_interrupts();
    // catch_interrupts also catches SIGPIPE, but a reader that leaves must not be mistaken for Ctrl-C.
    std::signal(SIGPIPE, SIG_IGN);
    result = transfer::export_rows(clone, arguments, interrupted);
    if (result.is_pipe_closed) return Exit::interrupted;
    if (!result.status) {
      if (result.status.error().code != Errc::not_found)
        note("It has stopped early, so its output is not complete.");
      return interrupted ? Outcome(Exit::interrupted) : Failure(result.status.error());
    }
    note("exported {}", counted(result.rows, "row"));
    return Exit::done;
  };
  Outcome outcome = read_still_clone(cluster, arguments.source, "export", arguments.table, write_rows);
  // Now that the clone is removed, end by SIGPIPE, as any program does whose reader has left.
  if (result.is_pipe_closed && outcome) {
    std::signal(SIGPIPE, SIG_DFL);
    std::raise(SIGPIPE);
  }
  return outcome;
}

// Adds a flag that refuses an empty value. An unset shell variable gives such a value, which must not act as
// if the flag were absent.
CLI::Option* add_text(CLI::App& command, const char* flag, const char* type, const char* meaning,
                      const std::function<void(const std::string&)>& take) {
  const auto take_unless_empty = [flag, take](const std::string& text) {
    if (text.empty()) throw CLI::ValidationError(flag, "its value is empty");
    take(text);
  };
  return command.add_option_function<std::string>(flag, take_unless_empty, meaning)->type_name(type);
}

// Adds --format, which accepts the formats up to `last`.
void add_format(CLI::App& command, std::optional<Format>& format, Format last, const std::string& choices) {
  add_text(command, "--format", "FORMAT", choices.c_str(), [&format, last, choices](const std::string& name) {
    const std::map<std::string, Format> formats{
        {"csv", Format::csv}, {"tsv", Format::tsv}, {"jsonl", Format::jsonl}, {"json", Format::json}};
    const auto found = formats.find(transfer::folded(name));
    if (found == formats.end() || found->second > last)
      throw CLI::ValidationError("--format", "choose " + choices);
    format = found->second;
  });
}

char parse_delimiter(const std::string& text) {
  if (text == "tab" || text == "\\t") return '\t';
  if (text.size() == 1 && is_utf8(text) && text.find_first_of("\"\r\n") == text.npos) return text[0];
  throw CLI::ValidationError("--delimiter", "give tab, or one ASCII character other than a quote");
}

// The names are parsed as a line of CSV, so that a name may have a comma.
std::vector<std::string> parse_columns(const std::string& text) {
  transfer::Record record;
  if (record.split(text, true, {.is_spaced = true}) != text.size() || !is_utf8(text) ||
      record.fault() != transfer::Record::Fault::none || record.extent() == 0)
    throw CLI::ValidationError("--columns",
                               R"(give names with commas between them, such as id,"price, net")");
  std::vector<std::string> names(record.extent());
  for (std::size_t i = 0; i < names.size(); ++i) names[i] = transfer::trimmed(record[i]);
  return names;
}

void add_import_options(CLI::App& command, transfer::ImportArguments& arguments) {
  transfer::ReadOptions& reading = arguments.reading;
  add_operand(command, "TABLE", arguments.table, "It is created if it is missing");
  add_operand(command, "FILE", arguments.file, "CSV, TSV, JSON Lines or a JSON array; - for standard input");
  command.remove_option(command.get_option("--key"));
  add_text(command, "--key", "COLUMNS", "The key's column, else the first; shop,day or id:int makes a tuple",
           [&](const std::string& name) { reading.key = name; });
  command.add_flag("--number-rows", reading.number_rows, "The row's number is the key: (1), (2)...")
      ->excludes("--key");
  add_text(command, "--columns", "NAMES", "The file has no header, and these are its columns",
           [&](const std::string& names) { reading.columns = parse_columns(names); });
  add_format(command, reading.format, Format::json, "csv, tsv, jsonl or json");
  add_text(command, "--encoding", "NAME", "One of `iconv -l`; else UTF-8. A byte-order mark wins",
           [&](const std::string& name) { arguments.encoding = name; });
  add_text(command, "--delimiter", "CHAR", "One character, or tab; else one of , ; | and tab",
           [&](const std::string& text) { reading.delimiter = parse_delimiter(text); });
  add_value(command, "--header-line", "N", reading.header_line,
            "The line that names the columns; those above it are skipped")
      ->check(between(1, UINT32_MAX));
  command.add_flag("--name-columns", reading.name_columns, "Make up names that are missing or repeated");
  command.add_flag("--skip-comments", reading.skip_comments, "Skip all lines that begin with # or //");
  command.add_flag("--no-quotes", reading.no_quotes, "Quotes are plain text");
  command.add_flag("--ragged", reading.ragged, "Rows may leave out empty cells at their end");
  command.add_flag("--escape-formulas", reading.escape_formulas, "The file was exported with this flag");
}

void add_export_options(CLI::App& command, transfer::ExportArguments& arguments) {
  CloneChoice& source = arguments.source;
  add_operand(command, "TABLE", arguments.table, "The table's name");
  add_format(command, arguments.format, Format::jsonl, "jsonl (the default), csv or tsv");
  command.add_flag_callback(
      "--raw-cells", [&] { arguments.formulas = transfer::Formulas::raw; },
      "Leave formulas as they are, for a program to read");
  command
      .add_flag_callback(
          "--escape-formulas", [&] { arguments.formulas = transfer::Formulas::escaped; },
          "Add no column regrow_escaped; import then needs this flag too")
      ->excludes("--raw-cells");
  add_text(command, "--at", "POINT", "A mark's name, an LSN or a time; else now",
           [&](const std::string& point) { source.at = point; });
  add_text(command, "--from", "CLONE", "Read this clone's folder instead", [&](const std::string& folder) {
    source.from = folder;
  })->excludes("--at");
  add_text(command, "--dir", "DIR", "A new folder for the clone, instead of a temporary one",
           [&](const std::string& folder) { source.folder = folder; })
      ->excludes("--from");
}

}  // namespace

void add_transfer_commands(const Grammar& grammar) {
  // The actions keep the arguments alive.
  const auto given = std::make_shared<TransferArguments>();
  const auto run_import = [grammar, given] {
    return grammar.on_cluster([&](const Cluster& cluster) { return import_table(cluster, given->in); });
  };
  const auto run_export = [grammar, given] {
    return grammar.on_cluster([&](const Cluster& cluster) { return export_table(cluster, given->out); });
  };
  add_import_options(grammar.add_command(grammar.program, "import",
                                         "Store the rows of a CSV, TSV or JSON file", kImport, run_import),
                     given->in);
  add_export_options(grammar.add_command(grammar.program, "export", "Write a table as JSON Lines, CSV or TSV",
                                         kExport, run_export),
                     given->out);
}

}  // namespace regrow::cli
