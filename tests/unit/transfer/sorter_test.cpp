#include "cluster/transfer/sorter.hpp"

#include <algorithm>
#include <boost/test/unit_test.hpp>
#include <filesystem>
#include <tuple>

#include "tests/unit/transfer/files.hpp"

namespace regrow::test {
using namespace transfer;
using namespace std::string_view_literals;

BOOST_AUTO_TEST_SUITE(sorter)

BOOST_AUTO_TEST_CASE(rows_come_by_key_and_line_through_any_number_of_merges) {
  using Rows = std::vector<std::tuple<Bytes, std::uint64_t, Bytes>>;
  constexpr std::string_view kPieces[] = {"a", "b", "\0"sv, "\xff", "a rather long start"};
  std::mt19937 random(5);
  for (const std::uint64_t count : {0, 1, 30, 3000}) {
    Sorter sorter = must(Sorter::create(std::filesystem::temp_directory_path(),
                                        {.run_bytes = 4 * kKiB, .most_merged = 3, .cursor_bytes = 2 * kKiB}));
    Rows expected;
    for (std::uint64_t line = 1; line <= count; ++line) {
      const Bytes key = line % 500 == 0 ? Bytes(kMaxKeyBytes, 'k') : random_text(random, kPieces, 4);
      const Bytes value = random_text(random, kPieces, line % 50 == 0 ? 3000 : 10);
      must(sorter.add({key, value, line}));
      expected.emplace_back(key, line, value);
    }
    std::uint64_t moved = 0;
    must(sorter.finish([&] { ++moved; }));
    BOOST_TEST((count < 3000 || moved > 2 * count));
    BOOST_TEST(sorter.rows() == count);

    std::sort(expected.begin(), expected.end());
    for (int pass = 0; pass < 2; ++pass) {
      Rows rows;
      must(sorter.for_each([&](const NumberedRow& row) -> Status {
        rows.emplace_back(row.key, row.line, row.value);
        return {};
      }));
      BOOST_CHECK(rows == expected);
    }
  }
}

BOOST_AUTO_TEST_CASE(a_folder_that_cannot_be_used_names_the_variable) {
  const Result<Sorter> sorter = Sorter::create("/dev/null");
  BOOST_REQUIRE(!sorter);
  BOOST_TEST(sorter.error().message.find("TMPDIR") != std::string::npos);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
