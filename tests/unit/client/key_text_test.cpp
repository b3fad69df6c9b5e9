#include "cluster/terminal/key_text.hpp"

#include <array>
#include <boost/test/unit_test.hpp>
#include <random>
#include <regrow/tuple.hpp>

#include "cluster/terminal/escape.hpp"
#include "tests/support/results.hpp"

namespace regrow::test {
namespace {

using namespace cli;
using tuple::Binary;
using tuple::pack;

// Of pieces that mean something to the text form or to the packed one.
Bytes awkward_bytes(std::mt19937& random) {
  constexpr std::array kPieces{"(", "(",  ")", ",", " ",  "\"",   "'",    "b",    "1",    "-",
                               "0", "\\", "x", "é", "\t", "\x01", "\x02", "\x14", "\x15", "\xc2\x9b"};
  Bytes bytes = random() % 2 == 0 ? "(" : "";
  for (auto count = random() % 7; count > 0; --count) {
    const auto pick = random() % (kPieces.size() + 2);
    if (pick < kPieces.size()) {
      bytes += kPieces.at(pick);
    } else {
      bytes += pick == kPieces.size() ? '\0' : static_cast<char>(random());
    }
  }
  return bytes;
}

Bytes random_tuple(std::mt19937& random) {
  Bytes key;
  for (auto count = 1 + random() % 3; count > 0; --count) {
    const auto kind = random() % 3;
    if (kind == 0) key += pack(static_cast<std::int64_t>(std::mt19937_64(random())()) >> random() % 64);
    if (kind == 1) key += pack(awkward_bytes(random));
    if (kind == 2) key += pack(Binary{awkward_bytes(random)});
  }
  return key;
}

BOOST_AUTO_TEST_SUITE(key_text)

BOOST_AUTO_TEST_CASE(a_tuple_is_printed_as_one) {
  BOOST_TEST(format_key(pack(1, "ann", Binary{Bytes(1, '\0')})) == R"((1, "ann", b"\x00"))");
  BOOST_TEST(format_key(pack(INT64_MIN, INT64_MAX)) == "(-9223372036854775808, 9223372036854775807)");
  BOOST_TEST(format_key(pack("é\"\\\n\x1b", Binary{"é"}, "")) == R"(("é\"\\\n\x1b", b"\xc3\xa9", ""))");
  BOOST_TEST(format_key(pack(0)) == "(0)");
  BOOST_TEST(format_key(pack(7) + "rest") == R"(\x15\x07rest)");
  BOOST_TEST(format_key("").empty());
}

BOOST_AUTO_TEST_CASE(a_tuple_may_be_written_as_python_prints_it) {
  BOOST_TEST(must(cli::parse_key(R"((1, 'ann', b'\x00'))")) == pack(1, "ann", Binary{Bytes(1, '\0')}));
  BOOST_TEST(must(cli::parse_key("(-5,)")) == pack(-5));
  BOOST_TEST(must(cli::parse_key(R"x(( "a,b)" ,'it\'s' ))x")) == pack("a,b)", "it's"));
  BOOST_TEST(must(cli::parse_key("()")).empty());
}

BOOST_AUTO_TEST_CASE(ordinary_keys_in_parentheses_stand_for_themselves) {
  for (const char* key : {"(draft) notes", "(draft)", "(", "(1) first", "(555) 123-4567", "(a, b) and (c)",
                          "(-)", "(1st draft)", "(bob)", "f(1, 2)", "(1.5)"}) {
    BOOST_TEST(must(cli::parse_key(key)) == key);
    BOOST_TEST(format_key(key) == key);
  }
}

BOOST_AUTO_TEST_CASE(what_is_nearly_a_tuple_is_refused_and_can_be_escaped) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"(1, ann)", "ann is neither an integer nor in quotes"},
      {"(ann, 1)", "ann is neither"},
      {"(1.5, 2)", "1.5 is neither"},
      {R"((1, "ann")", "lacks its closing )"},
      {R"(("ann))", "lacks its closing \""},
      {"(7", "lacks its closing )"},
      {"(1, 2) ", "goes on after"},
      {"(1,,2)", "an element is missing"},
      {R"(("a" "b"))", "a comma is missing"},
      {"(007)", "leading zero"},
      {"(9223372036854775808)", "does not fit"}};
  for (const auto& [text, cause] : cases) {
    const Result<Bytes> key = cli::parse_key(text);
    BOOST_REQUIRE_MESSAGE(fails_with(key, Errc::invalid_argument), text);
    BOOST_TEST(key.error().message.find(cause) != std::string::npos, key.error().message);
    BOOST_TEST(format_key(text) == '\\' + text);
    BOOST_TEST(must(cli::parse_key('\\' + text)) == text);
  }
  BOOST_TEST(format_key("(1, 2)") == R"(\(1, 2))");
  BOOST_TEST(fails_with(cli::parse_key(R"(("\q"))"), Errc::invalid_argument));
}

BOOST_AUTO_TEST_CASE(any_key_survives_the_round_trip_as_printable_text) {
  std::mt19937 random(1);
  int escaped = 0;
  for (int round = 0; round < 30'000; ++round) {
    const Bytes packed = random_tuple(random);
    const Bytes cut = packed.substr(0, random() % packed.size());
    for (const Bytes& key : {awkward_bytes(random), packed, cut, format_key(packed)}) {
      const std::string text = format_key(key);
      escaped += text.starts_with("\\(") ? 1 : 0;
      if (!is_printable(text) || text.find('\t') != text.npos || cli::parse_key(text) != key)
        BOOST_FAIL(text);
    }
  }
  BOOST_TEST(escaped > 1000);
}

BOOST_AUTO_TEST_CASE(a_message_carries_no_control_character) {
  BOOST_TEST(one_line("a\x1b[\xc2\x9b\x7f é\xc2\xa0") == "a\\x1b[\\xc2\\x9b\\x7f é\xc2\xa0");
  BOOST_TEST(is_printable(cli::parse_key("(1, \x1b[2J)").error().message));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
