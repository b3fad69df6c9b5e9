#include <boost/test/unit_test.hpp>
#include <fstream>
#include <random>
#include <regrow/tuple.hpp>
#include <sstream>

namespace regrow::tuple {
namespace {

std::string from_hex(const std::string& hex) {
  std::string bytes;
  for (std::size_t at = 0; at < hex.size(); at += 2) {
    bytes.push_back(static_cast<char>(std::stoi(hex.substr(at, 2), nullptr, 16)));
  }
  return bytes;
}

Element element_of(const std::string& word) {
  if (word.starts_with("i:")) return std::stoll(word.substr(2));
  if (word.starts_with("s:")) return from_hex(word.substr(2));
  return Binary{from_hex(word.substr(2))};
}

Tuple random_tuple(std::mt19937_64& random) {
  Tuple tuple(random() % 4);
  for (Element& element : tuple) {
    std::string bytes(random() % 3, '\0');
    for (char& byte : bytes) byte = static_cast<char>(random() % 4 - 1);
    const auto bits = static_cast<std::int64_t>(random());
    const Element kinds[] = {Binary{bytes}, bytes, bits >> random() % 64};
    element = kinds[random() % 3];
  }
  return tuple;
}

BOOST_AUTO_TEST_SUITE(tuples)

BOOST_AUTO_TEST_CASE(keys_are_those_of_the_shared_vectors) {
  std::ifstream file(REGROW_TUPLE_VECTORS);
  std::string previous;
  int checked = 0;
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with('#')) continue;
    BOOST_TEST_INFO_SCOPE(line);
    ++checked;
    std::istringstream words(line);
    std::string word;
    words >> word;
    const std::string key = from_hex(word);
    if (line.ends_with(" bad")) {
      BOOST_TEST(!unpack(key));
      continue;
    }
    Tuple tuple;
    while (words >> word) tuple.push_back(element_of(word));
    BOOST_TEST(pack(tuple) == key);
    BOOST_TEST((unpack(key) == tuple));
    BOOST_TEST((std::exchange(previous, key) < key));
  }
  BOOST_TEST(checked > 40);
}

BOOST_AUTO_TEST_CASE(keys_sort_and_begin_as_their_tuples_do) {
  std::mt19937_64 random(1);
  for (int round = 0; round < 20000; ++round) {
    const Tuple left = random_tuple(random);
    const Tuple right = random_tuple(random);
    const bool is_prefix =
        right.size() <= left.size() && std::equal(right.begin(), right.end(), left.begin());
    BOOST_REQUIRE((unpack(pack(left)) == left));
    BOOST_REQUIRE((pack(left) < pack(right)) == (left < right));
    BOOST_REQUIRE(pack(left).starts_with(pack(right)) == is_prefix);
  }
}

BOOST_AUTO_TEST_CASE(every_integer_type_packs_by_its_value) {
  BOOST_TEST(pack(std::uint8_t{200}, std::int16_t{-3}, "a") == pack(Tuple{200, -3, "a"}));
  BOOST_TEST(pack(std::uint64_t{INT64_MAX}) == pack(INT64_MAX));
  BOOST_CHECK_THROW(pack(std::uint64_t{INT64_MAX} + 1), std::out_of_range);
}

BOOST_AUTO_TEST_CASE(unpacking_by_type_demands_exactly_those_types) {
  const std::string key = pack(7, "a", Binary{"b"});
  BOOST_TEST((unpack<std::int64_t, std::string, Binary>(key) == std::tuple(7, "a", Binary{"b"})));
  BOOST_TEST((!unpack<std::int64_t, std::string, std::string>(key)));
  BOOST_TEST((!unpack<std::int64_t, std::string>(key)));
  BOOST_TEST((!unpack<std::int64_t, std::int64_t>(pack(7))));
  BOOST_TEST(!unpack<std::string>("plain"));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::tuple
