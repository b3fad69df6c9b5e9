#include "cluster/transfer/formats/reader.hpp"
#include "cluster/transfer/formats/writer.hpp"
#include "tests/fuzz/target.hpp"

namespace regrow::fuzz {
using namespace transfer;
namespace {

using Table = std::map<Bytes, Bytes>;

Result<Table> read_table(ByteView file, const ReadOptions& options) {
  const auto source = [&file](std::span<char> buffer) -> Result<std::size_t> {
    const std::size_t count = file.copy(buffer.data(), buffer.size());
    file.remove_prefix(count);
    return count;
  };
  REGROW_LET(input, TextInput::open(source, ""));
  Table table;
  REGROW_TRY(read_rows(input, options, [&table](const NumberedRow& row) {
    table.emplace(row.key, row.value);
    return Status();
  }));
  return table;
}

// Whatever is read must come back from each format.
bool import_file(ByteView input, const ReadOptions& options) {
  const Result<Table> table = read_table(input, options);
  if (!table) return false;
  std::string lines;
  JsonLinesWriter json;
  for (const auto& [key, value] : *table) json.append_row(lines, key, value);
  REGROW_ASSERT(read_table(lines, {}).value() == *table);

  for (const Format format : {Format::csv, Format::tsv}) {
    std::string text;
    DelimitedWriter writer(format, format == Format::tsv ? Formulas::escaped : Formulas::escaped_and_marked);
    for (const auto& [key, value] : *table) writer.inspect(key, value);
    writer.append_header(text);
    for (const auto& [key, value] : *table) writer.append_row(text, key, value);
    REGROW_ASSERT(read_table(text, {.escape_formulas = format == Format::tsv}).value() == *table);
  }
  return true;
}

}  // namespace

Targets import_targets() {
  const Bytes lines = R"({"id":1.5e3,"a":[true,{"b":"\ud83d\ude00\n"}]}
{"regrow_key":"\\x00","regrow_value":""})";
  const std::vector<Bytes> seeds{"# A comment\n,id,n\n0,1.5,=1\n",
                                 "[{\"id\": 1},\n {\"id\": \"}\"}]",
                                 "Title;;\r\n\r\nid;name;note\r\n1;Zoë;\"a\r\n\"\"b\"\"\"\r\n2;=1;\r\n",
                                 "\xef\xbb\xbfsep=|\nID| x\né| 2\n",
                                 Bytes("\xff\xfei\0d\0\t\0x\0\n\0\x31\0\t\0\xe9\0", 18),
                                 "regrow_key,id,regrow_value\n\"(1, \"\"a\"\")\",,\\xff\n\\e,1,\n",
                                 lines};
  return {{"import", seeds, [](ByteView input) {
             const bool has_key = import_file(input, {.key = "id", .ragged = input.find_first_of("{[") != 0});
             return import_file(input, {}) && has_key;
           }}};
}

}  // namespace regrow::fuzz
