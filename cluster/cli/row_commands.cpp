#include "cluster/cli/row_commands.hpp"

#include <unistd.h>

#include <array>
#include <nlohmann/json.hpp>

#include "cluster/terminal/console.hpp"
#include "cluster/terminal/escape.hpp"
#include "cluster/terminal/key_text.hpp"
#include "common/base/limits.hpp"

namespace regrow::cli {
namespace {

Result<Bytes> read_value(const std::string& argument) {
  if (argument != "-") {
    REGROW_LET(value, unescape(argument));
    // No error, since `scan` prints such a value in just this way.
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

// A lone dash would not be read back as itself.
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

}  // namespace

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

Outcome run_on_node(const Cluster& cluster, const RowAction& action) {
  REGROW_LET(node, cluster.connect());
  // Stored bytes must not drive a terminal.
  return action({.rows = node, .prints_raw_value = isatty(STDOUT_FILENO) == 0});
}

}  // namespace regrow::cli
