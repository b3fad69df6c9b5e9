#include <boost/test/unit_test.hpp>
#include <regrow/tuple.hpp>

#include "cluster/transfer/formats/record.hpp"
#include "tests/unit/transfer/files.hpp"

namespace regrow::test {
using namespace transfer;
using namespace std::string_literals;
namespace {

const std::string kPeople = "id,name,note\n007,Zoë,\"a, \"\"b\"\"\"\n1.10, Ann ,1e5\n";
const Table kPeopleRows{{"007", R"({"id":"007","name":"Zoë","note":"a, \"b\""})"},
                        {"1.10", R"({"id":"1.10","name":" Ann ","note":"1e5"})"}};

std::string replaced(std::string text, std::string_view from, std::string_view to) {
  for (std::size_t at = 0; (at = text.find(from, at)) != text.npos; at += to.size())
    text.replace(at, from.size(), to);
  return text;
}

std::string people_with(std::string_view delimiter) {
  return replaced(replaced(kPeople, ",", delimiter), "a" + std::string(delimiter), "a,");
}

void expect_rows(const std::string& file, const Table& rows, const ReadOptions& options = {},
                 const std::string& encoding = "") {
  const Result<ReadFile> read = read_file(file, options, encoding);
  BOOST_REQUIRE_MESSAGE(read.has_value(), quoted_text(file) << ": " << (read ? "" : read.error().message));
  BOOST_CHECK_MESSAGE(read->rows == rows && read->lines.size() == rows.size(),
                      quoted_text(file)
                          << " gave "
                          << (read->rows.empty() ? "nothing" : quoted_text(read->rows.begin()->second)));
}

// The message begins with the first part, and has the others.
void expect_refusal(const std::string& file, const std::vector<std::string>& parts,
                    const ReadOptions& options = {}, const std::string& encoding = "") {
  const Result<ReadFile> read = read_file(file, options, encoding);
  BOOST_REQUIRE_MESSAGE(fails_with(read, Errc::invalid_argument), quoted_text(file) << " is not refused");
  const std::string& message = read.error().message;
  BOOST_CHECK_MESSAGE(message.starts_with(parts[0]), message << " does not begin with " << parts[0]);
  for (const std::string& part : parts)
    BOOST_CHECK_MESSAGE(message.find(part) != message.npos, message << " lacks " << part);
}

std::string numbered_rows(int count, std::string_view name) {
  std::string text;
  for (int i = 0; i < count; ++i) text += fmt::format("{},{}\r\n", i, name);
  return text;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(reader)

BOOST_AUTO_TEST_CASE(each_way_to_save_a_table_gives_the_same_rows) {
  const std::string mark = "\xef\xbb\xbf";
  const std::string windows = replaced(kPeople, "\n", "\r\n");
  for (const std::string& file : {
           kPeople,
           mark + kPeople,
           windows,
           windows + "\x1a",
           replaced(kPeople, "\n", "\r"),
           kPeople.substr(0, kPeople.size() - 1),
           encoded(mark + windows, "UTF-16LE"),
           encoded(mark + people_with("\t"), "UTF-16BE"),
           encoded(mark + kPeople, "UTF-32LE"),
           people_with(";"),
           "# People, by age, in March\n#\n# \"Unclosed\n" + kPeople,
           "// Source: us, them, others\n\n" + people_with("\t"),
           "#Version: 2\n" + kPeople,
           people_with("\t"),
           people_with("|"),
           people_with(", "),
           "sep=;\r\n" + people_with(";"),
           mark + "\"sep=:\"\n" + people_with(":"),
           "\n" + replaced(kPeople, "\n", "\n\n  \n,,\n"),
           replaced(kPeople, "\n", ",\n"),
           replaced(kPeople, "note\n", "note,\n"),
           replaced(replaced(kPeople, "\"\n", "\",\n"), "5\n", "5,\n"),
           ",,,\n," + replaced(kPeople, "\n", "\n,"),
           replaced(kPeople, "id,name,note", " id , name\xc2\xa0,\"note \""),
           "People, March\n\n" + people_with(";"),
           "People,,\n" + kPeople,
           "People\nMarch\n" + kPeople,
           "People\n" + people_with(";"),
           "Exported,2025-01-31\nSorted by,id\n\n" + kPeople,
       }) {
    for (const char* key : {"", "id", "ID", " Id "}) expect_rows(file, kPeopleRows, {.key = key});
  }
}

BOOST_AUTO_TEST_CASE(the_key_shows_where_the_header_is) {
  for (const char* title :
       {"People\n", "People, by age, in March\n", "\"Our\" people\n# 2\n", "id\n", "Group,,Other\n"}) {
    const ReadFile file = must(read_file(title + kPeople, {.key = "id"}));
    BOOST_CHECK_MESSAGE(file.rows == kPeopleRows, title);
    BOOST_REQUIRE(file.reading.notes.size() == 1);
    BOOST_TEST(file.reading.notes[0].starts_with(fmt::format("the header is on line {}", file.lines[0] - 1)));
  }
  expect_refusal("name\nDoe, Jo\nRoe, Al\n", {"line 2:", "put quotes", "--delimiter tab"});
  expect_refusal("price\n1,5\n2,5\n", {"line 1:", "--delimiter tab"});
  expect_refusal("People,March\n" + kPeople, {"line 1:", "--header-line 2"});
  expect_refusal("People,March\n" + people_with("\t"), {"line 1:", "--header-line 2"});
  expect_refusal("Bank,Acme\nCurrency,EUR\n\nday,amount\n2024-01-01,5\n2024-01-02,6\n",
                 {"line 1:", "--header-line 4"});
  BOOST_TEST(must(read_file("kind,colour\noak,green\n\nelm,brown\nash,grey\nfir,blue\n", {})).rows.size() ==
             4U);
  expect_refusal("field,type\na,1\nb,2\nc,3\nid,4\ne,5\n", {"line 5:", "--header-line"}, {.key = "id"});
  expect_refusal("id,name\n1,Ann\n2,Bob\n", {"line 2:", "--header-line"}, {.key = "1"});
  expect_refusal("id,name\n1,Ann\n2,Bob\n", {"line 3:", "--header-line"}, {.key = "Bob"});
  for (const char* title : {"Report, March 2025\n", "Exported:,2025-01-01\n"})
    expect_refusal(title + "id,name\n1,a\n2,b\n"s, {"line 1:", "title", "--header-line"});
  expect_refusal("Sorted by:,Name\nid,Name\n1,Ann\n", {"line 1:", "title"}, {.key = "name"});
  expect_rows("\"Unclosed, title\n" + kPeople, kPeopleRows, {.header_line = 2});
  expect_refusal(kPeople, {"line 9:", "ends before"}, {.header_line = 9});
  expect_refusal("\n" + kPeople, {"line 1:", "blank"}, {.header_line = 1});
}

BOOST_AUTO_TEST_CASE(a_first_row_that_looks_like_the_others_is_no_header) {
  for (const char* file :
       {"2026-03-01,1.5,7\n2026-03-02,2.5,8\n", "oak,12\nelm,7\n", "oak,\"1,200 €\"\nelm,7 €\n",
        "oak,2026-03-01T10:00Z\nelm,2026-03-02T11:30Z\n", "x1,oak\nx2,elm\n", "AB-17,oak\nXY-203,elm\n",
        "ann,a@b.org\nbob,c.d@e.net\n", "oak,true\nelm,false\n", "9f86d081,oak\ne3b0c442,elm\n",
        "ann,north\nbob,south\ncy,north\n", "oak,NA,3\nelm,4,5\n", "DE,Germany\nFR,France\nPL,Poland\n",
        "oak,2019,2020\nelm,2018,2024\n", "oak,12\n", "#ff0000,red\n#00ff00,lime\n",
        "ann,12 High St\nbob,Flat 4\n", "7\n8\n"})
    expect_refusal(file, {"line 1:", "looks like a row", "--header-line 1", "--columns column_1"});

  for (const char* file :
       {"name,city\nann,Oslo\n", "land,2023,2024\nChile,1.5,2\n", "shop,Q1 2025\nnorth,4\n",
        "col1,col2\nval1,val2\n", "word,count\nword,5\n", "#,name\n1,oak\n", ",0,1\n0,5,6\n",
        "colour\n#ff0000\n", "id,name\n# of trees,7\n", "Name:,Age:\nann,30\n"}) {
    const Result<ReadFile> read = read_file(file);
    BOOST_REQUIRE_MESSAGE(read.has_value(), file << (read ? "" : read.error().message));
    BOOST_TEST(read->lines == std::vector<std::uint64_t>{2}, file);
    BOOST_TEST(read->reading.notes.at(0).starts_with("the header is on line 1: "));
  }
}

BOOST_AUTO_TEST_CASE(a_header_may_be_written_as_a_comment) {
  expect_rows("# Made by a script\n# x,y\n1,2\n", {{"1", R"({"# x":"1","y":"2"})"}}, {.key = "x"});
  expect_rows("## Made by a script\n#chrom\tpos\nx\t2\n", {{"x", R"({"#chrom":"x","pos":"2"})"}});
  expect_refusal("# of trees,7\nof shrubs,9\n", {"line 1:", "--skip-comments"}, {.columns = {"what", "n"}});
}

BOOST_AUTO_TEST_CASE(a_key_may_be_a_tuple_or_the_rows_number) {
  const auto keys = [](const std::string& file, const ReadOptions& options) {
    std::vector<Bytes> all;
    for (const auto& row : must(read_file(file, options)).rows) all.push_back(row.first);
    return all;
  };
  using Keys = std::vector<Bytes>;
  for (const std::string file :
       {"Shop,Day\nn,10\nn,-9\n", R"([{"Shop":"n","Day":10},{"Day":"-9","Shop":"n"}])"}) {
    BOOST_TEST(keys(file, {.key = "shop,day"}) == (Keys{tuple::pack("n", "-9"), tuple::pack("n", "10")}));
    BOOST_TEST(keys(file, {.key = "day:int, shop"}) == (Keys{tuple::pack(-9, "n"), tuple::pack(10, "n")}));
    BOOST_TEST(keys(file, {.key = "day:int"}) == (Keys{tuple::pack(-9), tuple::pack(10)}));
    BOOST_TEST(keys(file, {.number_rows = true}) == (Keys{tuple::pack(1), tuple::pack(2)}));
    expect_refusal(file, {"line ", "'n'", "not a whole number", "--key Shop,Day:int"},
                   {.key = "shop:int,day:int"});
    expect_refusal(file, {"line 1:", "no column 'week'"}, {.key = "shop,week"});
  }
  const std::string named = "shop,day,\"shop,day\",day:int\nn,1,x,y\n";
  BOOST_TEST(keys(named, {.key = "shop,day"}) == Keys{"x"});
  BOOST_TEST(keys(named, {.key = "day:int"}) == Keys{"y"});
  BOOST_TEST(keys("Sales, by day, and shop\nshop,day\nn,mon\n", {.key = "shop,day"}) ==
             Keys{tuple::pack("n", "mon")});
  expect_refusal("shop,day\nn,\n", {"line 2:", "'day', is empty"}, {.key = "shop,day"});
  for (const char* cell : {"1.0", "9223372036854775808", "+-1", "1 000"})
    expect_refusal("id\n"s + cell, {"line 2:", "not a whole number"}, {.key = "id:int"});
}

BOOST_AUTO_TEST_CASE(a_json_array_is_stored_the_same_in_any_layout) {
  const Table rows{{"1", R"({"id":1,"a":[1.10,{"b":"} \" ]\\"}]})"}, {"2", R"({"id":"2"})"}};
  const std::string spread =
      "[\r\n {\r\n  \"id\" : 1,\r\n  \"a\": [ 1.10, {\"b\": \"} \\\" ]\\\\\"} ]\r\n },\r\n "
      "{\"id\":\"2\"}\r\n]\r\n";
  expect_rows(spread, rows);
  BOOST_TEST(must(read_file(spread)).lines == (std::vector<std::uint64_t>{2, 6}));
  expect_rows("[" + rows.at("1") + "," + rows.at("2") + "]", rows);
  expect_rows("[" + rows.at("1") + "]\n[]\n[" + rows.at("2") + "]", rows);
  expect_rows("[]\n", {});
  BOOST_TEST(must(read_file(R"({"count":1,"data":[{"id":1}]})"))
                 .reading.notes.at(0)
                 .ends_with(R"(`jq '."data"' FILE`)"));

  std::string large = "[";
  for (int i = 0; i < 3000; ++i) large += fmt::format("{{\"id\": {}, \"a\": \"{:x<700}\"}}\r\n,", i, "");
  large.back() = ']';
  const ReadFile file = must(read_file(large));
  BOOST_TEST((file.rows.size() == 3000 && file.lines.back() == 3000));

  for (const char* rest : {"", "{\"id\":2}", "{\"id\":2},]", "{\"id\":2} {\"id\":3}]", "{\"id\":2 3}]", "7]",
                           "{\"id\":\"2}]\n", "{\"id\":2}] x", "{\"id\":2", "{\"id\":2]]"})
    expect_refusal("[{\"id\":1},\n"s + rest, {"line 2:", "expected"});
}

BOOST_AUTO_TEST_CASE(a_key_column_is_found_however_it_is_typed) {
  expect_rows("x,NÚMERO de Cliente\n1,a\n", {{"a", R"({"x":"1","NÚMERO de Cliente":"a"})"}},
              {.key = "número_de_cliente"});
  expect_rows("ID,id\n1,2\n", {{"2", R"({"ID":"1","id":"2"})"}}, {.key = "id"});
  expect_refusal("ID,id\n1,2\n", {"line 1:", "'ID' or 'id'"}, {.key = "Id"});
  expect_refusal(people_with(";"), {"line 1:", "no column 'sku'", "'id', 'name', 'note'"}, {.key = "sku"});
}

BOOST_AUTO_TEST_CASE(cells_are_kept_as_they_are_written) {
  const ReadFile file = must(read_file("k,v\r\n\\n, x \r\n\"b\",\"1\r\n2\n3\"\r\n c ,5\" \\ \0\r\n"s));
  BOOST_CHECK((file.rows == Table{{"\\n", R"({"k":"\\n","v":" x "})"},
                                  {"b", R"({"k":"b","v":"1\r\n2\n3"})"},
                                  {" c ", R"({"k":" c ","v":"5\" \\ \u0000"})"}}));
  BOOST_TEST(file.lines == (std::vector<std::uint64_t>{2, 3, 6}));
  expect_rows("id;price\n1;2,5\n2;3,5\n",
              {{"1", R"({"id":"1","price":"2,5"})"}, {"2", R"({"id":"2","price":"3,5"})"}});
  expect_rows("a, b\n1, 2\n", {{"1", R"({"a":"1","b":" 2"})"}}, {.delimiter = ','});
  expect_rows("a,b\n'=1,'x\n", {{"'=1", R"({"a":"'=1","b":"'x"})"}});
}

BOOST_AUTO_TEST_CASE(what_is_ambiguous_names_its_line_and_a_flag_that_decides_it) {
  const std::string two_ways = "name;price, net\ntea;1,5\n";
  expect_refusal(two_ways, {"line 1:", "--delimiter"});
  expect_rows(two_ways, {{"tea", R"({"name":"tea","price, net":"1,5"})"}}, {.delimiter = ';'});

  expect_refusal("1,a\n2,b\n", {"line 1:", "--header-line 1"});
  expect_rows("1,a\n2,b\n", {{"2", R"({"1":"2","a":"b"})"}}, {.header_line = 1});

  expect_refusal("a,b\n1,2\n3\n", {"line 3:", "1 cell,", "--ragged"});
  expect_refusal("a,b,c\n1,2,\n3,Doe, Jo,\n", {"line 3:", "4 cells"});
  expect_rows("a,b\n3\n4,5,,\n", {{"3", R"({"a":"3","b":""})"}, {"4", R"({"a":"4","b":"5"})"}},
              {.ragged = true});

  const std::string quoted = "a\tb\n1\t\"Hi\" she said\n";
  expect_refusal(quoted, {"line 2:", "--no-quotes"});
  expect_rows(quoted, {{"1", R"({"a":"1","b":"\"Hi\" she said"})"}}, {.no_quotes = true});

  expect_refusal(kPeople + "\xef\xbb\xbf" + kPeople, {"line 4:", "repeats the header"});
}

BOOST_AUTO_TEST_CASE(a_last_row_of_totals_is_pointed_out) {
  const ReadFile file = must(read_file(kPeople + "Grand Total:,,9\n\n"));
  BOOST_TEST(file.rows.contains("Grand Total:"));
  BOOST_TEST(file.reading.notes.at(1).starts_with("line 4 looks like a row of totals"));
  BOOST_TEST(must(read_file("word,n\ntotal,1\nzebra,2\n")).reading.notes.size() == 1);
}

BOOST_AUTO_TEST_CASE(a_malformed_table_names_its_line) {
  expect_refusal("```csv\n" + kPeople + "```\n", {"line 5:", "'```'"}, {.key = "id"});
  expect_refusal("a,b\n1,\"x\ny\"\n,2\n", {"line 4:", "empty"});
  expect_refusal("a,b\n1,2\n  ,2\n", {"line 3:", "empty"});
  expect_refusal("a,b\n1,2\n3,4,5\n", {"line 3:", "3 cells"}, {.ragged = true});
  expect_refusal("a,b,a\n1,2,3\n", {"line 1:", "two columns are named 'a'"});
  expect_refusal("a,,b\n1,,3\n4,5,6\n", {"line 3:", "column 2"});
  expect_refusal("a,b,c\n1,\"x\ny\",\"z\n2,3,4\n", {"line 3:", "not closed"});
  expect_refusal("regrow_key,a\n,1\n", {"line 2:", "empty"});
  expect_refusal("regrow_key,a\n\\q,1\n", {"line 2:", "regrow_key"});
  expect_refusal("a,regrow_value\n2,\"{\"\"a\"\":1}\"\n", {"line 2:", "make them agree"});
  expect_refusal("PK\x03\x04...", {"it is a workbook"});
  expect_refusal("\x1f\x8b...", {"it is compressed"});
}

BOOST_AUTO_TEST_CASE(limits_hold_to_the_byte) {
  const std::string key(kMaxKeyBytes, 'k');
  BOOST_TEST(must(read_file("a\n" + key)).rows.contains(key));
  expect_refusal("a\nk" + key, {"line 2:", "1025 bytes"});

  const std::string cell(kMaxValueBytes - std::string(R"({"a":"1","b":""})").size(), 'v');
  BOOST_TEST(must(read_file("a,b\n1," + cell)).rows.at("1").size() == kMaxValueBytes);
  expect_refusal("a,b\n1,v" + cell, {"line 2:", "16 MiB"});
  expect_refusal("a,b\n" + std::string(2 * kMaxColumns, ',') + "x\n", {"line 2:", "16384"});

  const auto nested = [](int depth) {
    return R"({"a":1,"b":)" + std::string(depth - 1, '[') + std::string(depth - 1, ']') + "}";
  };
  BOOST_TEST(must(read_file(nested(kMaxJsonNesting))).rows.size() == 1);
  expect_refusal(nested(kMaxJsonNesting + 1), {"line 1:", "nesting"});
}

BOOST_AUTO_TEST_CASE(an_endless_row_is_refused_without_reading_it_all) {
  for (const auto& [start, cause] : Table{{"a,b\n1,2\n3,\"", "not closed"},
                                          {"a,b\n1,2\n3,", "over the limit"},
                                          {"\n\n{\"a\":\"", "longer than"},
                                          {"[\n\n{\"a\":\"", "longer than"}}) {
    std::size_t given = 0;
    const auto endless = [&given, text = start](std::span<char> buffer) -> Result<std::size_t> {
      std::memset(buffer.data(), 'x', buffer.size());
      if (given == 0) text.copy(buffer.data(), buffer.size());
      given += buffer.size();
      return given > 2 * kMaxEscapedRowBytes ? 0 : buffer.size();
    };
    TextInput input = must(TextInput::open(endless, ""));
    const Result<ReadSummary> read = read_rows(input, {}, [](const NumberedRow&) { return Status(); });
    BOOST_REQUIRE(!read);
    BOOST_TEST(read.error().message.starts_with("line 3:"), read.error().message);
    BOOST_TEST(read.error().message.find(cause) != std::string::npos, read.error().message);
    BOOST_TEST(given < 2 * kMaxEscapedRowBytes);
  }
}

BOOST_AUTO_TEST_CASE(an_encoding_is_marked_or_named_or_else_utf8) {
  const std::string ascii = "id,name\r\n" + numbered_rows(100'000, "plain");
  const Bytes polish = ascii + "x," + encoded("Łódź", "WINDOWS-1250");
  expect_refusal(polish, {"line 100002:", "not UTF-8", "--encoding"});
  BOOST_TEST(must(read_file(polish, {}, "windows-1250")).rows.at("x") == R"({"id":"x","name":"Łódź"})");
  // This encoding holds each letter back, in case an accent follows.
  expect_rows("a,b\n1,x", {{"1", R"({"a":"1","b":"x"})"}}, {}, "windows-1258");

  for (const char* bad : {"\xe9", "\xc3", "\xed\xa0\x80", "\xc0\x80", "\xf4\x90\x80\x80"})
    expect_refusal("a,b\n1,é\n2,"s + bad, {"line 3:", "not UTF-8"});
  expect_refusal("\ufeffa,b\n1,\xe9\n", {"line 2:", "byte-order mark"});
  expect_refusal(encoded("\ufeffa,b\n1,2\n", "UTF-16LE") + "x", {"line 3:", "UTF-16LE"});
  expect_refusal(encoded(kPeople, "UTF-16LE"), {"line 1:", "--encoding utf-16le"});
  expect_refusal(encoded(kPeople, "UTF-16BE"), {"line 1:", "--encoding utf-16be"}, {}, "utf-16");

  const Bytes russian = encoded("a,b\n1,Москва\n", "WINDOWS-1251");
  expect_refusal(russian, {"line 2:", "--encoding"});
  expect_rows(russian, {{"1", R"({"a":"1","b":"Москва"})"}}, {}, "windows-1251");
  expect_rows(encoded(kPeople, "UTF-16BE"), kPeopleRows, {}, "utf-16be");
  expect_rows(encoded("\ufeff" + kPeople, "UTF-16LE"), kPeopleRows, {}, "latin1");
  for (const char* name : {"klingon", "ascii//IGNORE"})
    expect_refusal(kPeople, {"'", "not an encoding"}, {}, name);
}

BOOST_AUTO_TEST_CASE(rows_and_characters_may_straddle_the_reads) {
  // Each shift moves the ends of the reads by a character.
  const std::string cell = std::string(900, 'x') + "é😀\"\"\r\n";
  for (const char* encoding : {"UTF-8", "UTF-16LE"}) {
    const std::size_t unit = encoded("a", encoding).size();
    const std::string rows = numbered_rows(1200 / static_cast<int>(unit), '"' + cell + '"');
    for (std::size_t shift = 0; shift < 28; ++shift) {
      const std::string tail = "z,\"é😀\"\"\r\n\"\r\ny,é😀é😀é😀\r\n";
      const std::string start =
          "id,v\r\n" + rows.substr(0, rows.rfind("\"\r\n", kMiB / unit - 8 * kKiB) + 3) + "pad,";
      const std::size_t padding = (kMiB - encoded(start, encoding).size()) / unit - shift;
      const ReadFile file =
          must(read_file(encoded(fmt::format("{}{}\r\n{}", start, std::string(padding, 'p'), tail), encoding),
                         {}, encoding));
      BOOST_TEST(file.rows.at("z") == R"({"id":"z","v":"é😀\"\r\n"})");
      BOOST_TEST(file.rows.at("y") == R"({"id":"y","v":"é😀é😀é😀"})");
      BOOST_TEST(file.lines.back() == 2 * file.lines.size() - 1);
    }
  }
}

BOOST_AUTO_TEST_CASE(json_lines_are_stored_as_they_are_written) {
  const std::string first =
      R"({"n": 1.10, "Id":"a\u00e9\ud83d\ude00", "deep":{"Id":[1e999,-0,null]}, "n":2})";
  const std::string second = R"({"Id":12345678901234567890123.50})";
  const Table rows{{"aé😀", first}, {"12345678901234567890123.50", second}};
  const std::string file = "\xef\xbb\xbf" + first + " \r\n\r\n  \r\n" + second;
  expect_rows(file, rows, {.key = "id"});
  expect_rows(encoded(file, "UTF-16LE"), rows, {.key = "Id"});
  BOOST_TEST(must(read_file(file, {.key = "id"})).lines == (std::vector<std::uint64_t>{1, 4}));
  expect_rows("{\"a\":1,\"b\":2}\n{\"b\":3,\"a\":4}\n",
              {{"1", R"({"a":1,"b":2})"}, {"4", R"({"b":3,"a":4})"}});
  expect_rows(R"({"a":1, "regrow_key":"\\x00"})", {{"\0"s, R"({"a":1})"}});
}

BOOST_AUTO_TEST_CASE(malformed_json_lines_name_their_line) {
  const Table faults{{R"({"id":"")"
                      "}",
                      "empty"},
                     {R"({"id":null})", "not text or a number"},
                     {R"({"id":"\ud800"})", "not text or a number"},
                     {R"({"other":1})", "missing"},
                     {R"({"id":1,"id":2})", "twice"},
                     {R"({"id":2,})", "a name"},
                     {R"({"id":02})", "a comma"},
                     {R"({"id":2,"x":NaN})", "NaN"},
                     {R"({"id":"2)", "closing quote"},
                     {R"({"id":2}{"id":3})", "the end of the line"},
                     {R"({"regrow_value":"v"})", "regrow_key"},
                     {"42", "an object"}};
  for (const auto& [line, cause] : faults) expect_refusal("{\"id\":1}\n" + line + "\n", {"line 2:", cause});
  expect_refusal("{\n  \"id\": 1\n}\n", {"line 1:", "--format json"});
  expect_refusal("{\"id\":1}\n", {"it is read as JSON"}, {.delimiter = ';'});
}

BOOST_AUTO_TEST_CASE(a_record_is_never_ended_by_a_part_of_its_text) {
  constexpr std::string_view kPieces[] = {"a", ",", "\"", "\"\"", "\r", "\n", " "};
  std::mt19937 random(1);
  for (int round = 0; round < 3000; ++round) {
    const std::string text = random_text(random, kPieces, 12);
    const Dialect dialect{.is_spaced = round % 2 == 0};
    Record record;
    const std::size_t size = record.split(text, true, dialect);
    for (std::size_t cut = 0; cut <= text.size(); ++cut) {
      const std::size_t early = record.split(std::string_view(text).substr(0, cut), false, dialect);
      BOOST_REQUIRE_MESSAGE(early == size || (early == 0 && cut <= size), quoted_text(text)
                                                                              << " cut at " << cut);
    }
  }
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
