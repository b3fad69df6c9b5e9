#include "cluster/cli/transfer_grammar.hpp"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "cluster/cli/number_check.hpp"
#include "cluster/transfer/commands.hpp"
#include "cluster/transfer/record.hpp"
#include "cluster/transfer/text.hpp"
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

// An empty value, as from a shell variable that is not set, must not pass for none.
CLI::Option* add_text(CLI::App& command, const char* flag, const char* type, const char* meaning,
                      const std::function<void(const std::string&)>& take) {
  const auto take_unless_empty = [flag, take](const std::string& text) {
    if (text.empty()) throw CLI::ValidationError(flag, "its value is empty");
    take(text);
  };
  return command.add_option_function<std::string>(flag, take_unless_empty, meaning)->type_name(type);
}

// Formats up to `last` are taken.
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

// As a line of CSV, so that a name may have a comma.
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
  command.add_option("TABLE", arguments.table, "It is created if it is missing")->required()->type_name("");
  command.add_option("FILE", arguments.file, "CSV, TSV, JSON Lines or a JSON array; - for standard input")
      ->required()
      ->type_name("");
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
  command
      .add_option_function<std::uint32_t>(
          "--header-line", [&](std::uint32_t line) { reading.header_line = line; },
          "The line that names the columns; those above it are skipped")
      ->type_name("N")
      ->check(between(1, UINT32_MAX));
  command.add_flag("--name-columns", reading.name_columns, "Make up names that are missing or repeated");
  command.add_flag("--skip-comments", reading.skip_comments, "Skip all lines that begin with # or //");
  command.add_flag("--no-quotes", reading.no_quotes, "Quotes are plain text");
  command.add_flag("--ragged", reading.ragged, "Rows may leave out empty cells at their end");
  command.add_flag("--escape-formulas", reading.escape_formulas, "The file was exported with this flag");
}

void add_export_options(CLI::App& command, transfer::ExportArguments& arguments) {
  CloneChoice& source = arguments.source;
  command.add_option("TABLE", arguments.table, "The table's name")->required()->type_name("");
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
  // The actions keep it alive.
  const auto given = std::make_shared<TransferArguments>();
  const auto run_import = [grammar, given] {
    return grammar.on_cluster(
        [&](const Cluster& cluster) { return transfer::import_table(cluster, given->in); });
  };
  const auto run_export = [grammar, given] {
    return grammar.on_cluster(
        [&](const Cluster& cluster) { return transfer::export_table(cluster, given->out); });
  };
  add_import_options(grammar.add_command(grammar.program, "import",
                                         "Store the rows of a CSV, TSV or JSON file", kImport, run_import),
                     given->in);
  add_export_options(grammar.add_command(grammar.program, "export", "Write a table as JSON Lines, CSV or TSV",
                                         kExport, run_export),
                     given->out);
}

}  // namespace regrow::cli
