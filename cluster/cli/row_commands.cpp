#include <array>

#include "cluster/cli/commands.hpp"
#include "cluster/cli/console.hpp"
#include "cluster/cli/escape.hpp"
#include "common/limits.hpp"

namespace regrow::cli {
namespace {

Result<Bytes> read_value(const std::string& argument) {
  if (argument != "-") return unescape(argument);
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
  return fail(Errc::not_found, "table '{}' has no key '{}'", escape(table), escape(key));
}

Result<client::KeyRange> range_of(const ScanArguments& arguments) {
  REGROW_LET(prefix, unescape(arguments.prefix));
  REGROW_LET(from, unescape(arguments.from));
  client::KeyRange range{from};
  if (arguments.to) {
    REGROW_LET(to, unescape(*arguments.to));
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
  for (const std::string& name : names) print_line("{}", name);
  return Exit::done;
}

Outcome put(const Cluster& cluster, const RowArguments& arguments) {
  REGROW_LET(key, unescape(arguments.key));
  REGROW_LET(value, read_value(arguments.value));
  REGROW_LET(node, cluster.connect());
  REGROW_TRY(node.put(arguments.table, key, value));
  return Exit::done;
}

Outcome get(const Cluster& cluster, const RowArguments& arguments) {
  REGROW_LET(key, unescape(arguments.key));
  REGROW_LET(node, cluster.connect());
  REGROW_LET(value, node.get(arguments.table, key));
  if (!value) return no_row(arguments.table, key);
  // Stored bytes must not drive a terminal.
  write_output(is_terminal(stdout) ? escape(*value) : *value);
  if (!arguments.no_newline) write_output("\n");
  return Exit::done;
}

Outcome del(const Cluster& cluster, const RowArguments& arguments) {
  REGROW_LET(key, unescape(arguments.key));
  REGROW_LET(node, cluster.connect());
  REGROW_LET(found, node.del(arguments.table, key));
  if (!found) return no_row(arguments.table, key);
  return Exit::done;
}

Outcome scan(const Cluster& cluster, const ScanArguments& arguments) {
  REGROW_LET(range, range_of(arguments));
  if (arguments.limit == 0U) range.end = range.begin;
  REGROW_LET(node, cluster.connect());
  client::Scan rows =
      node.scan(arguments.table, range,
                {.limit = arguments.limit.value_or(0), .reverse = arguments.reverse, .read_committed = true});
  std::string line;
  for (const client::Row& row : rows) {
    line.clear();
    append_escaped(line, row.key);
    line += '\t';
    append_escaped(line, row.value);
    line += '\n';
    write_output(line);
    if (std::ferror(stdout) != 0) break;
  }
  REGROW_TRY(rows.status());
  return Exit::done;
}

}  // namespace regrow::cli
