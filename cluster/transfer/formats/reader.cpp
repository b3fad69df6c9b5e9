#include "cluster/transfer/formats/reader.hpp"

#include <regrow/tuple.hpp>

#include "cluster/transfer/formats/text.hpp"

namespace regrow::transfer {
namespace {

bool looks_like_json(std::string_view text) {
  text = trimmed(text);
  if (text == "[]") return true;
  if (text.starts_with('[')) text = trimmed(text.substr(1));
  if (!text.starts_with('{')) return false;
  text = trimmed(text.substr(1));
  return text.starts_with('"') || text.starts_with('}');
}

}  // namespace

std::string advice_on_keys(const ReadOptions& options, std::uint64_t header_line) {
  return fmt::format("name one or more other columns with --key, or {}give {}--number-rows",
                     options.key.empty() ? "" : "in its place ",
                     header_line == 0 ? "" : fmt::format("--header-line {} ", header_line));
}

Result<ReadSummary> read_rows(TextInput& input, const ReadOptions& options, const RowVisitor& visit) {
  ReadSummary summary{.key_advice = advice_on_keys(options)};
  std::int64_t count = 0;
  const RowVisitor within_limits = [&](const NumberedRow& row) -> Status {
    if (row.key.size() > kMaxKeyBytes) {
      return bad_line(row.line, "the key {} has {} bytes, and the limit is {}; shorten it, {}",
                      shown(row.key), row.key.size(), kMaxKeyBytes, summary.key_advice);
    }
    if (row.value.size() > kMaxValueBytes) {
      return bad_line(row.line, "the row takes {} bytes, and the limit is {} MiB; split it", row.value.size(),
                      kMaxValueBytes / kMiB);
    }
    return options.number_rows ? visit({tuple::pack(++count), row.value, row.line}) : visit(row);
  };

  const bool has_cell_options = options.delimiter || options.header_line || !options.columns.empty() ||
                                options.name_columns || options.skip_comments || options.no_quotes ||
                                options.ragged || options.escape_formulas;
  const bool is_json = options.format
                           ? options.format == Format::jsonl || options.format == Format::json
                           : options.named_format == Format::jsonl || looks_like_json(input.text());
  if (is_json && has_cell_options) {
    return fail(Errc::invalid_argument,
                "it is read as JSON, for which only --key, --number-rows and --encoding count; leave out the "
                "other flags, or give --format csv");
  }
  REGROW_TRY((is_json ? read_json : read_delimited)(input, options, within_limits, summary));
  if (options.number_rows) summary.key_columns = "the row's number";
  return summary;
}

}  // namespace regrow::transfer
