#include "cluster/cli/row_commands.hpp"

#include <unistd.h>

#include <array>
#include <nlohmann/json.hpp>

#include "cluster/cli/grammar.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/escape.hpp"
#include "cluster/terminal/key_text.hpp"
#include "common/base/limits.hpp"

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

struct RowArguments {
  std::string table;
  std::string key;
  std::string value;  // "-" means standard input.
  bool no_newline = false;
};

struct ScanArguments {
  std::string table;
  std::string prefix;
  std::string from;
  std::optional<std::string> to;
  std::optional<std::uint32_t> limit;
  bool reverse = false;
};

Result<Bytes> read_value(const std::string& argument) {
  if (argument != "-") {
    REGROW_LET(value, unescape(argument));
    // This is only a warning, because `scan` prints a value that is not JSON in just this form.
    if (value != argument && nlohmann::json::accept(argument) && !nlohmann::json::accept(value))
      note(R"(warning: with its escapes undone, the value is no JSON; to keep it so, double each backslash)");
    return value;
  }
  Bytes value;
  std::array<char, 64 * kKiB> chunk{};
  while (const std::size_t count = std::fread(chunk.data(), 1, chunk.size(), stdin)) {
    value.append(chunk.data(), count);
    if (value.size() > kMaxValueBytes) {
      return fail(Errc::too_large,
                  "the value on standard input is over the limit of {} MiB; split it over keys",
                  kMaxValueBytes / kMiB);
    }
  }
  if (std::ferror(stdin) != 0)
    return fail(Errc::invalid_argument, "cannot read standard input: {}", std::strerror(errno));
  return value;
}

Failure no_row(const std::string& table, ByteView key) {
  return fail(Errc::not_found, "table '{}' has no key {}", one_line(table), quoted_key(key));
}

// Appends the value's text form. A lone dash is escaped, because `put` would read it as standard input.
void append_value(std::string& text, ByteView value) {
  if (value == "-") {
    text += R"(\x2d)";
  } else {
    append_escaped(text, value);
  }
}

Result<client::KeyRange> range_of(const ScanArguments& arguments) {
  REGROW_LET(prefix, parse_key(arguments.prefix));
  REGROW_LET(from, parse_key(arguments.from));
  client::KeyRange range{from};
  if (arguments.to) {
    REGROW_LET(to, parse_key(*arguments.to));
    range.end = to;
  }
  return range.intersection(client::KeyRange::with_prefix(prefix));
}

Outcome put(const RowContext& context, const RowArguments& arguments) {
  REGROW_LET(key, parse_key(arguments.key));
  REGROW_LET(value, read_value(arguments.value));
  REGROW_TRY(context.rows.put(arguments.table, key, value));
  return Exit::done;
}

Outcome get(const RowContext& context, const RowArguments& arguments) {
  REGROW_LET(key, parse_key(arguments.key));
  REGROW_LET(value, context.rows.get(arguments.table, key));
  if (!value) return no_row(arguments.table, key);
  if (context.prints_raw_value) {
    write_output(*value);
  } else {
    std::string text;
    append_value(text, *value);
    write_output(text);
  }
  if (!arguments.no_newline) write_output("\n");
  return Exit::done;
}

Outcome del(const RowContext& context, const RowArguments& arguments) {
  REGROW_LET(key, parse_key(arguments.key));
  REGROW_LET(found, context.rows.del(arguments.table, key));
  if (!found) return no_row(arguments.table, key);
  return Exit::done;
}

Outcome scan(const RowContext& context, const ScanArguments& arguments) {
  REGROW_LET(range, range_of(arguments));
  if (arguments.limit == 0U) range.end = range.begin;
  client::Scan rows = context.rows.scan(arguments.table, range,
                                        {.limit = arguments.limit.value_or(0),
                                         .reverse = arguments.reverse,
                                         .read_committed = !context.in_transaction});
  for (const client::Row& row : rows) {
    if (context.interrupted != nullptr && *context.interrupted) return Exit::interrupted;
    std::string line = format_key(row.key);
    line += '\t';
    append_value(line, row.value);
    line += '\n';
    write_output(line);
    if (std::ferror(stdout) != 0) break;
  }
  REGROW_TRY(rows.status());
  return Exit::done;
}

void add_scan_options(CLI::App& command, ScanArguments& arguments) {
  add_operand(command, "TABLE", arguments.table, "The table's name");
  add_value(command, "--prefix", "P", arguments.prefix, "Only keys that start with this");
  add_value(command, "--from", "K", arguments.from, "Only this key and those above it");
  command
      .add_option_function<std::string>(
          "--to", [&arguments](const std::string& key) { arguments.to = key; }, "Only keys below this")
      ->type_name("K");
  add_value(command, "--limit", "N", arguments.limit, "At most this many rows")
      ->check(between(0, UINT32_MAX));
  command.add_flag("--reverse", arguments.reverse, "Start with the highest key");
}

}  // namespace

void add_row_commands(const AddRowCommand& add) {
  // The actions keep the arguments alive.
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

Outcome table_create(const Cluster& cluster, const std::string& name) {
  REGROW_LET(node, cluster.connect());
  REGROW_TRY(node.create_table(name));
  return Exit::done;
}

Outcome table_drop(const Cluster& cluster, const std::string& name) {
  REGROW_LET(node, cluster.connect());
  REGROW_TRY(node.drop_table(name));
  return Exit::done;
}

Outcome table_list(const Cluster& cluster) {
  REGROW_LET(node, cluster.connect());
  REGROW_LET(names, node.list_tables());
  for (const std::string& name : names) print_line("{}", one_line(name));
  return Exit::done;
}

Outcome run_on_node(const Cluster& cluster, const RowAction& action) {
  REGROW_LET(node, cluster.connect());
  // Stored bytes must not drive a terminal.
  return action({.rows = node, .prints_raw_value = isatty(STDOUT_FILENO) == 0});
}

}  // namespace regrow::cli
