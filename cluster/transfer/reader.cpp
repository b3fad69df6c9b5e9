#include "cluster/transfer/reader.hpp"

#include "cluster/transfer/text.hpp"

namespace regrow::transfer {
namespace {

// Also an array of objects, so that it is refused for what it is.
bool looks_like_json(std::string_view text) {
  text = trimmed(text);
  if (text.starts_with('[')) text = trimmed(text.substr(1));
  if (!text.starts_with('{')) return false;
  text = trimmed(text.substr(1));
  return text.starts_with('"') || text.starts_with('}');
}

}  // namespace

Result<Reading> read_rows(TextInput& input, const ReadOptions& options, const RowVisitor& visit) {
  const RowVisitor within_limits = [&visit](const NumberedRow& row) -> Status {
    if (row.key.size() > kMaxKeyBytes) {
      return bad_line(row.line,
                      "the key {} has {} bytes, and the limit is {}; choose a shorter one with --key",
                      shown(row.key), row.key.size(), kMaxKeyBytes);
    }
    if (row.value.size() > kMaxValueBytes) {
      return bad_line(row.line, "the row takes {} bytes, and the limit is {} MiB; split it", row.value.size(),
                      kMaxValueBytes / kMiB);
    }
    return visit(row);
  };

  const bool has_cell_options = options.delimiter || options.header_line || options.no_quotes ||
                                options.ragged || options.escape_formulas;
  const bool is_json = options.format
                           ? options.format == Format::jsonl
                           : options.named_format == Format::jsonl || looks_like_json(input.text());
  if (is_json && has_cell_options) {
    return fail(Errc::invalid_argument,
                "it is read as JSON Lines, for which only --key and --encoding count; leave out the other "
                "flags, or give --format csv");
  }
  REGROW_LET(reading, (is_json ? read_json_lines : read_delimited)(input, options, within_limits));
  if (const std::uint64_t line = input.guessed_windows_at(); line != 0) {
    reading.notes.push_back(fmt::format(
        "line {} is not UTF-8, so the file is read as Windows-1252; --encoding names another", line));
  }
  return std::move(reading);
}

}  // namespace regrow::transfer
