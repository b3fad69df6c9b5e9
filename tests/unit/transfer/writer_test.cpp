#include <boost/test/unit_test.hpp>
#include <nlohmann/json.hpp>

#include "cluster/transfer/formats/json_object.hpp"
#include "cluster/transfer/formats/record.hpp"
#include "cluster/transfer/formats/text.hpp"
#include "tests/unit/transfer/files.hpp"

namespace regrow::test {
using namespace transfer;
using namespace std::string_view_literals;
using namespace std::string_literals;
namespace {

constexpr std::string_view kTextPieces[] = {"a",
                                            "id",
                                            "ID",
                                            "1",
                                            "-",
                                            "=",
                                            "'",
                                            " ",
                                            ",",
                                            ";",
                                            "|",
                                            "\t",
                                            "\n",
                                            "\r",
                                            "\"",
                                            "\\",
                                            "é",
                                            "\xc2\xa0",
                                            "\xef\xbb\xbf",
                                            "\0"sv,
                                            "\x1a",
                                            "\x7f",
                                            "\\e",
                                            "(",
                                            ")",
                                            "{",
                                            "[",
                                            "#",
                                            "sep=",
                                            "regrow_key",
                                            "regrow_value",
                                            "regrow_escaped",
                                            "2024",
                                            ":",
                                            "// "};
constexpr std::string_view kJsonPieces[] = {
    "{",     "}", "[", "]", ",", ":", " ", "\n",   "\"a\"", "\"a\":", "\"", "\\", "\\n", "\\u00e9",
    "\\u12", "0", "1", "-", ".", "e", "+", "true", "null",  "é",      "\t", "{}", "[]"};

Bytes random_bytes(std::mt19937& random) {
  Bytes bytes(random() % 6, '\0');
  for (char& byte : bytes) byte = static_cast<char>(random());
  return bytes;
}

// Mostly rows that share their columns, so that the plain forms are reached too.
Table random_table(std::mt19937& random) {
  const auto text = [&](std::size_t most) { return random_text(random, kTextPieces, most); };
  const unsigned oddness = random() % 3 == 0 ? 4 : 1000;
  const auto is_odd = [&] { return random() % oddness == 0; };
  std::vector<std::string> names(1 + random() % 3);
  for (std::size_t i = 0; i < names.size(); ++i)
    names[i] = random() % 3 == 0 ? text(3) : "c" + text(1) + std::to_string(i);

  Table table;
  for (std::size_t rows = random() % 6; rows > 0; --rows) {
    const Bytes key = random() % 20 == 0 ? names[0] : text(3) + (random() % 2 == 0 ? "k" : "");
    Bytes value = "{";
    for (std::size_t i = 0; i < names.size(); ++i) {
      if (is_odd()) continue;
      value += (value.size() > 1 ? "," : "") + nlohmann::json(is_odd() ? text(2) : names[i]).dump() +
               (is_odd() ? ": " : ":");
      value += is_odd() ? random_text(random, kJsonPieces, 1) : nlohmann::json(i == 0 ? key : text(4)).dump();
    }
    value += is_odd() ? " }" : "}";
    if (is_odd())
      value = random() % 2 == 0 ? random_bytes(random) : text(2) + (random() % 2 == 0 ? value : "");
    table[is_odd() ? (random() % 2 == 0 ? random_bytes(random) : "\x02tuple\0"s) : key] = value;
  }
  return table;
}

void expect_round_trip(const Table& table, Format format, Formulas formulas = Formulas::escaped_and_marked) {
  const std::string file = write_file(table, format, formulas);
  const Result<ReadFile> read = read_file(file, {.escape_formulas = formulas == Formulas::escaped});
  BOOST_REQUIRE_MESSAGE(read.has_value(), quoted_text(file) << ": " << (read ? "" : read.error().message));
  BOOST_REQUIRE_MESSAGE(read->rows == table && read->lines.size() == table.size(),
                        quoted_text(file) << " reads differently");
}

}  // namespace

BOOST_AUTO_TEST_SUITE(writer)

BOOST_AUTO_TEST_CASE(any_table_comes_back_byte_for_byte) {
  std::mt19937 random(7);
  int plain_files = 0;
  for (int round = 0; round < 5000; ++round) {
    const Table table = random_table(random);
    expect_round_trip(table, Format::jsonl);
    expect_round_trip(table, Format::csv, static_cast<Formulas>(round % 3));
    expect_round_trip(table, Format::tsv, static_cast<Formulas>(round / 3 % 3));
    plain_files +=
        !table.empty() && write_file(table, Format::csv, Formulas::raw).find("regrow_") == std::string::npos
            ? 1
            : 0;
  }
  BOOST_TEST(plain_files > 300);
}

BOOST_AUTO_TEST_CASE(the_largest_rows_come_back) {
  std::string wide = R"({"id":"w")";
  for (std::size_t i = 0; i < kMaxColumns + 5; ++i) wide += fmt::format(R"(,"c{}":"")", i);
  const Table table{{Bytes(kMaxKeyBytes, '\0'), wide + "}"}, {"large", Bytes(kMaxValueBytes, '\xff')}};
  for (const Format format : {Format::jsonl, Format::csv}) expect_round_trip(table, format);
}

BOOST_AUTO_TEST_CASE(a_table_from_a_file_is_written_as_that_file) {
  const std::string csv = "id,\"price, net\",note\n007,1.10,\"say \"\"hi\"\"\r\nZoë\"\n8, 2 ,\n";
  const Table table = must(read_file(csv)).rows;
  BOOST_TEST(write_file(table, Format::csv) == csv);
  BOOST_TEST(write_file(table, Format::tsv) ==
             "id\t\"price, net\"\tnote\n007\t1.10\t\"say \"\"hi\"\"\r\nZoë\"\n8\t 2 \t\n");

  const std::string lines = "{\"id\": 1, \"x\": [1.0, {}]}\n{\"y\":null,\"id\":\"2\"}\n";
  BOOST_TEST(write_file(must(read_file(lines)).rows, Format::jsonl) == lines);
}

BOOST_AUTO_TEST_CASE(the_two_extra_columns_appear_only_where_they_are_needed) {
  const Table keyed_by_second{{"7", R"({"name":"Ann","id":"7"})"}};
  BOOST_TEST(write_file(keyed_by_second, Format::csv) == "regrow_key,name,id\n7,Ann,7\n");
  BOOST_TEST(write_file(keyed_by_second, Format::jsonl) == R"({"regrow_key":"7","name":"Ann","id":"7"})"
                                                           "\n");
  for (const Format format : {Format::csv, Format::jsonl})
    BOOST_CHECK(must(read_file(write_file(keyed_by_second, format), {.key = "id"})).rows == keyed_by_second);

  const Table differing{{"1", R"({"id":"1","a":2})"}, {"2", R"({"id":"2","a":"x","b":"y"})"}};
  BOOST_TEST(write_file(differing, Format::csv) ==
             "id,a,b,regrow_value\n1,2,,\"{\"\"id\"\":\"\"1\"\",\"\"a\"\":2}\"\n2,x,y,\n");

  const Table raw{{"", "\xff"}, {"k\n", ""}};
  BOOST_TEST(write_file(raw, Format::csv) == "regrow_key,regrow_value\n\\e,\\xff\nk\\n,\\e\n");
  BOOST_TEST(write_file(raw, Format::jsonl) == R"({"regrow_key":"","regrow_value":"\\xff"})"
                                               "\n"
                                               R"({"regrow_key":"k\\n","regrow_value":""})"
                                               "\n");
}

BOOST_AUTO_TEST_CASE(formulas_are_escaped_unless_raw_cells_are_wanted) {
  const std::string csv =
      "id,=h\na,=1+1\nb,+A1\nc,-2+3\nd,@SUM(A1)\ne,\"\t=1\"\nf,\"\r=1\"\ng, =1\nh,'=1\ni,-2.5\nj,a=b\nk,'x\n";
  const Table table = must(read_file(csv)).rows;
  BOOST_TEST(write_file(table, Format::csv, Formulas::raw) == csv);
  BOOST_TEST(write_file(table, Format::csv, Formulas::escaped) ==
             "id,'=h\na,'=1+1\nb,'+A1\nc,'-2+3\nd,'@SUM(A1)\ne,\"'\t=1\"\nf,\"'\r=1\"\ng,' "
             "=1\nh,''=1\ni,-2.5\nj,a=b\nk,'x\n");
  BOOST_TEST(write_file({{"=k", "=v"}}, Format::csv) == "regrow_key,regrow_value,regrow_escaped\n'=k,'=v,\n");
  BOOST_TEST(write_file(table, Format::tsv).starts_with("id\t'=h\tregrow_escaped\na\t'=1+1\t\n"));
  expect_round_trip(table, Format::csv);
  for (const char* file : {"id,v\na,'=1\nb,-2.5\n", "id,v\n'@a,x\n"})
    BOOST_TEST(write_file(must(read_file(file)).rows, Format::csv) == file);
}

BOOST_AUTO_TEST_CASE(a_default_export_has_no_live_formula) {
  std::mt19937 random(11);
  Record record;
  int escaped = 0;
  for (int round = 0; round < 1000; ++round) {
    const Dialect dialect{.delimiter = round % 2 == 0 ? ',' : '\t'};
    const std::string file = write_file(random_table(random), round % 2 == 0 ? Format::csv : Format::tsv);
    for (std::string_view rest = file; !rest.empty();) {
      rest.remove_prefix(record.split(rest, true, dialect));
      for (std::size_t i = 0; i < record.size(); ++i) {
        const std::string_view cell = record[i];
        BOOST_REQUIRE_MESSAGE(cell.find_first_of("=+-@\t\r\n") != 0 || is_number(cell), quoted_text(file));
        escaped += cell.starts_with("'=") ? 1 : 0;
      }
    }
  }
  BOOST_TEST(escaped > 50);
}

BOOST_AUTO_TEST_CASE(a_header_that_looks_like_a_row_gets_a_key_column) {
  const Table table = must(read_file("n,7\na,8\nb,9\n", {.header_line = 1})).rows;
  BOOST_TEST(write_file(table, Format::csv) == "regrow_key,n,7\na,a,8\nb,b,9\n");
  const std::string years = "land,2023,2024\n\"# of lands\",3,4\nChile,1.5,2.5\n";
  BOOST_TEST(write_file(must(read_file(years)).rows, Format::csv) == years);
}

BOOST_AUTO_TEST_CASE(json_is_judged_as_a_library_judges_it) {
  std::mt19937 random(3);
  JsonObject object;
  int accepted = 0;
  for (int round = 0; round < 20000; ++round) {
    const std::string quote = round % 3 == 0 ? "\"" : "";
    const std::string text = fmt::format(R"({{"k":{0}{1}{0}}})", quote, random_text(random, kJsonPieces, 5));
    const nlohmann::json expected = nlohmann::json::parse(text, nullptr, false);
    BOOST_REQUIRE_MESSAGE(object.parse(text).has_value() == !expected.is_discarded(), text);
    if (expected.is_discarded()) continue;
    ++accepted;
    const JsonObject::Member& member = object.members().front();
    BOOST_REQUIRE_MESSAGE(
        expected["k"] == (member.kind == JsonObject::Kind::string ? nlohmann::json(member.text)
                                                                  : nlohmann::json::parse(member.text)),
        text);
  }
  BOOST_TEST(accepted > 2000);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
