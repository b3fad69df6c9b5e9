#include "tests/unit/transfer/files.hpp"

#include "cluster/transfer/formats/writer.hpp"

namespace regrow::test {
using namespace transfer;

Result<ReadFile> read_file(ByteView bytes, const ReadOptions& options, const std::string& encoding) {
  const auto source = [&bytes](std::span<char> buffer) -> Result<std::size_t> {
    const std::size_t count = bytes.copy(buffer.data(), std::min<std::size_t>(buffer.size(), 4099));
    bytes.remove_prefix(count);
    return count;
  };
  REGROW_LET(input, TextInput::open(source, encoding));
  ReadFile file;
  REGROW_LET(reading, read_rows(input, options, [&file](const NumberedRow& row) -> Status {
               file.rows.emplace(row.key, row.value);
               file.lines.push_back(row.line);
               return {};
             }));
  file.reading = reading;
  return file;
}

std::string write_file(const Table& table, Format format, Formulas formulas) {
  std::string text;
  if (format == Format::jsonl) {
    JsonLinesWriter writer;
    for (const auto& [key, value] : table) writer.append_row(text, key, value);
    return text;
  }
  DelimitedWriter writer(format, formulas);
  for (const auto& [key, value] : table) writer.inspect(key, value);
  writer.append_header(text);
  for (const auto& [key, value] : table) writer.append_row(text, key, value);
  return text;
}

Bytes encoded(std::string text, const char* encoding) {
  iconv_t converter = iconv_open(encoding, "UTF-8");
  Bytes bytes(4 * text.size(), '\0');
  char* from = text.data();
  char* to = bytes.data();
  std::size_t unread = text.size();
  std::size_t room = bytes.size();
  iconv(converter, &from, &unread, &to, &room);
  iconv_close(converter);
  REGROW_ASSERT(unread == 0);
  bytes.resize(bytes.size() - room);
  return bytes;
}

Bytes random_text(std::mt19937& random, std::span<const std::string_view> pieces, std::size_t most) {
  Bytes text;
  for (std::size_t count = random() % (most + 1); count > 0; --count)
    text += pieces[random() % pieces.size()];
  return text;
}

}  // namespace regrow::test
