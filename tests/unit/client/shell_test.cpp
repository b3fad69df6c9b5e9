#include <boost/test/unit_test.hpp>
#include <cstdlib>
#include <random>
#include <regrow/tuple.hpp>

#include "cluster/shell/history.hpp"
#include "cluster/shell/words.hpp"
#include "cluster/terminal/key_text.hpp"
#include "tests/support/results.hpp"

namespace regrow::test {
namespace {

namespace fs = std::filesystem;
using namespace cli;

// With a bar after each.
std::string words_of(std::string_view line) {
  std::string text;
  for (const std::string& word : must(split_words(line))) text += word + '|';
  return text;
}

struct HistoryFolder {
  HistoryFolder() { BOOST_REQUIRE(mkdtemp(root.data()) != nullptr); }
  ~HistoryFolder() { fs::remove_all(root); }
  fs::path file() const { return fs::path(root) / "state/regrow/history"; }

  std::string root = fs::temp_directory_path() / "regrow-history-XXXXXX";
};

BOOST_AUTO_TEST_SUITE(shell)

BOOST_AUTO_TEST_CASE(quotes_keep_a_word_whole_and_escapes_are_left_alone) {
  BOOST_TEST(words_of(" put\tt  k v ") == "put|t|k|v|");
  BOOST_TEST(words_of(R"(put "a b" 'say "hi"' "" '')") == R"(put|a b|say "hi"|||)");
  BOOST_TEST(words_of(R"("a\"b" 'it\'s' "c:\\" a\tb\x00)") == R"(a"b|it's|c:\\|a\tb\x00|)");
  BOOST_TEST(words_of(R"(O'Brien 5" :-( é)") == R"(O'Brien|5"|:-(|é|)");
  BOOST_TEST(words_of(R"(--prefix="a b" --to=(1, 2) --from=)") == "--prefix=a b|--to=(1, 2)|--from=|");
}

BOOST_AUTO_TEST_CASE(tuples_and_json_need_no_quotes) {
  BOOST_TEST(words_of(R"x((1, "a) \"b", b'\x00 )') v)x") == R"x((1, "a) \"b", b'\x00 )')|v|)x");
  BOOST_TEST(words_of(R"((draft) notes (it's so)x \(1, a) b)") == R"((draft)|notes|(it's so)x|\(1, a)|b|)");
  BOOST_TEST(words_of(R"({"a": [1, {"b": "} ] # '"}]} [1, 2] x)") ==
             R"({"a": [1, {"b": "} ] # '"}]}|[1, 2]|x|)");
  BOOST_TEST(words_of(R"({"a": "\\" \\n \\\\"} x)") == R"({"a": "\\" \\n \\\\"}|x|)");
}

BOOST_AUTO_TEST_CASE(a_comment_does_not_swallow_a_value) {
  BOOST_TEST(words_of("  #it's a comment").empty());
  BOOST_TEST(words_of("put t red #ff0000 # it's a colour") == "put|t|red|#ff0000|");
  BOOST_TEST(words_of("put t '#' a#b") == "put|t|#|a#b|");
}

BOOST_AUTO_TEST_CASE(a_line_that_could_be_misread_is_refused) {
  for (const char* line :
       {R"(put "a)", R"(put 'a\')", R"(put "a\)", R"(put "a"b)", "put 'it's'", "put (1, 2", R"(put {"a": 1)",
        R"(put {"a": "b\nc"})", R"(put {"a": "\""})", R"(put ["c:\\dir"])", "put t k caf\xe9",
        "# old line ends\rput t k v", "\xff\xfep"}) {
    BOOST_TEST(fails_with(split_words(line), Errc::invalid_argument), line);
  }
}

BOOST_AUTO_TEST_CASE(a_printed_tuple_is_one_word_and_any_printed_key_can_be_quoted) {
  constexpr std::string_view kCharacters = "()[]{}\"'\\ ,#b1=-\n";
  std::mt19937 random(1);
  for (int round = 0; round < 20'000; ++round) {
    Bytes bytes(random() % 6, '\0');
    for (char& byte : bytes) byte = kCharacters[random() % kCharacters.size()];
    const std::string tuple = format_key(tuple::pack(bytes, round, tuple::Binary{bytes}));
    const std::string plain = format_key(bytes);
    const std::string line = "get " + tuple + ' ' + as_one_word(plain) + " end";
    if (split_words(line) != Words{"get", tuple, plain, "end"}) BOOST_FAIL(line);
  }
  BOOST_TEST(as_one_word("plain") == "plain");
}

BOOST_FIXTURE_TEST_CASE(the_history_is_private_and_bounded, HistoryFolder) {
  BOOST_TEST(load_history(file()).empty());
  for (std::size_t i = 1; i <= 2 * kHistoryLines; ++i) must(append_history(file(), std::to_string(i)));
  must(append_history(file(), std::string(kMiB, 'x')));
  const auto before = fs::file_size(file());

  const std::vector<std::string> lines = load_history(file());
  BOOST_TEST((lines.size() == kHistoryLines && lines.front() == "1001" && lines.back() == "2000"));
  BOOST_TEST(fs::file_size(file()) < before);
  BOOST_TEST(load_history(file()) == lines);
  BOOST_TEST((fs::status(file()).permissions() == fs::perms{0600}));
  BOOST_TEST((fs::status(file().parent_path()).permissions() == fs::perms{0700}));

  fs::permissions(file(), fs::perms{0644});
  must(append_history(file(), "secret"));
  BOOST_TEST((fs::status(file()).permissions() == fs::perms{0600}));
  BOOST_TEST(!append_history(file() / "below a file", "line"));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
