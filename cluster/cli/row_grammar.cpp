#include "cluster/cli/row_grammar.hpp"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "cluster/cli/number_check.hpp"

namespace regrow::cli {
namespace {

constexpr const char* kRows =
    R"(In keys and values, \t is a tab, \n a newline, \\ a backslash and \xNN any byte, as scan prints them. A key may
also be a tuple of integers, strings and bytes. A key has up to 1 KiB, and a value up to 16 MiB. Write -- before one
that starts with a dash.

Examples:
  regrow -c db put fruit apple red
  regrow -c db put orders '(7, "ann", b"\x00")' paid
  regrow -c db put files 'logo\x00v2' - < logo.png     the bytes of standard input, as they are
  regrow -c db get files 'logo\x00v2' -n > copy.png    the value as it is; only a terminal gets escapes
  regrow -c db del fruit apple)";

constexpr const char* kScan =
    R"(Prints one KEY<tab>VALUE line for each row, with tuples and the escapes \t, \n, \\ and \xNN, which the options take
too. It reads committed rows a page at a time, so it is not a snapshot, and holds up no writer.

Examples:
  regrow -c db scan fruit --prefix ap
  regrow -c db scan fruit --from b --to d
  regrow -c db scan orders --prefix '(7, "ann")'       the tuples that begin with these elements
  regrow -c db scan events --reverse --limit 10)";

void add_operand(CLI::App& command, const char* name, std::string& value, const char* meaning) {
  command.add_option(name, value, meaning)->required()->type_name("");
}

void add_scan_options(CLI::App& command, ScanArguments& arguments) {
  add_operand(command, "TABLE", arguments.table, "The table's name");
  command.add_option("--prefix", arguments.prefix, "Only keys that start with this")->type_name("P");
  command.add_option("--from", arguments.from, "Only this key and those above it")->type_name("K");
  command
      .add_option_function<std::string>(
          "--to", [&arguments](const std::string& key) { arguments.to = key; }, "Only keys below this")
      ->type_name("K");
  command
      .add_option_function<std::uint32_t>(
          "--limit", [&arguments](std::uint32_t count) { arguments.limit = count; }, "At most this many rows")
      ->type_name("N")
      ->check(between(0, UINT32_MAX));
  command.add_flag("--reverse", arguments.reverse, "Start with the highest key");
}

}  // namespace

void add_row_commands(const AddRowCommand& add) {
  // The actions keep these alive.
  const auto row = std::make_shared<RowArguments>();
  const auto range = std::make_shared<ScanArguments>();

  const auto add_keyed = [&](const char* name, const char* summary,
                             Outcome (*action)(const RowContext&, const RowArguments&)) -> CLI::App& {
    CLI::App& command =
        add(name, summary, kRows, [row, action](const RowContext& context) { return action(context, *row); });
    add_operand(command, "TABLE", row->table, "The table's name");
    add_operand(command, "KEY", row->key, "The row's key");
    return command;
  };
  add_operand(add_keyed("put", "Store a row", put), "VALUE", row->value, "The row's value");
  add_keyed("get", "Print a row's value", get).add_flag("-n,--no-newline", row->no_newline, "Add no newline");
  add_keyed("del", "Delete a row", del);
  add_scan_options(add("scan", "Print rows in key order", kScan,
                       [range](const RowContext& context) { return scan(context, *range); }),
                   *range);
}

}  // namespace regrow::cli
