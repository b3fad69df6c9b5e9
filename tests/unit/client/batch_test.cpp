#include "cluster/client/batch.hpp"

#include <boost/test/unit_test.hpp>

#include "cluster/client/codec.hpp"
#include "common/base/limits.hpp"
#include "tests/support/results.hpp"

namespace regrow::test {
namespace {

using namespace client;

BOOST_AUTO_TEST_SUITE(batch)

BOOST_AUTO_TEST_CASE(each_limit_is_exact) {
  const auto put = [](std::size_t name, std::size_t key, std::size_t value) {
    Batch batch;
    batch.put(std::string(name, 't'), Bytes(key, 'k'), Bytes(value, 'v'));
    return batch.validate();
  };
  BOOST_TEST(put(kMaxTableNameBytes, kMaxKeyBytes, kMaxValueBytes).has_value());
  BOOST_TEST(put(1, 0, 0).has_value());
  BOOST_TEST(fails_with(put(1, kMaxKeyBytes + 1, 0), Errc::too_large));
  BOOST_TEST(fails_with(put(1, 1, kMaxValueBytes + 1), Errc::too_large));
  BOOST_TEST(fails_with(put(kMaxTableNameBytes + 1, 1, 1), Errc::invalid_argument));
  BOOST_TEST(fails_with(put(0, 1, 1), Errc::invalid_argument));

  Batch batch;
  batch.scan("t", {"", Bytes(kMaxKeyBytes + 1, 'k')});
  while (batch.size() < kMaxBatchOperations) batch.get("t", "k");
  BOOST_TEST(batch.validate().has_value());
  batch.get("t", "k");
  BOOST_TEST(fails_with(batch.validate(), Errc::too_large));

  batch.clear();
  for (std::size_t table = 0; table < kMaxBatchTables; ++table) batch.get(std::to_string(table), "k");
  BOOST_TEST(batch.validate().has_value());
  batch.get("one more", "k");
  BOOST_TEST(fails_with(batch.validate(), Errc::too_large));

  batch.clear();
  for (int i = 0; i < 4; ++i) batch.put("t", "k", Bytes(kMaxValueBytes, 'v'));
  BOOST_TEST(fails_with(batch.validate(), Errc::too_large));

  batch.clear();
  batch.add("t", "k", {.bytes = 3}, 1);
  BOOST_TEST(fails_with(batch.validate(), Errc::invalid_argument));
}

// A daemon drops the connection of a peer whose message is past the limit, so the estimate must not be low.
BOOST_AUTO_TEST_CASE(no_message_is_larger_than_its_estimate) {
  const Bytes token(kMaxTokenBytes, 't');
  const Bytes ticket(64, 't');
  Batch batch;
  for (std::size_t i = 0; i < 20; ++i) {
    const Bytes request = BatchEncoder::encode({}, {.token = token}, batch);
    BOOST_TEST(with_header(request, {.ticket = ticket}).size() <= BatchEncoder::most_bytes(batch));
    batch.put(std::string(kMaxTableNameBytes, static_cast<char>('a' + i)), "k", "v");
  }
}

BOOST_AUTO_TEST_CASE(a_prefix_ends_at_the_next_one) {
  BOOST_TEST(KeyRange::with_prefix("ab").end.value() == "ac");
  BOOST_TEST(KeyRange::with_prefix("a\x7f").end.value() == "a\x80");
  BOOST_TEST(KeyRange::with_prefix("a\xff\xff").end.value() == "b");
  BOOST_TEST(!KeyRange::with_prefix("\xff").end);
  BOOST_TEST(!KeyRange::with_prefix("").end);
  BOOST_TEST(KeyRange::with_prefix("b").intersection({"c"}).empty());
  BOOST_TEST(KeyRange{"a"}.intersection({"", "c"}).end.value() == "c");
}

BOOST_AUTO_TEST_CASE(the_range_above_the_longest_key_begins_at_a_valid_key) {
  BOOST_TEST(KeyRange().above("a").begin == Bytes("a\0", 2));
  BOOST_TEST(KeyRange().above(Bytes(kMaxKeyBytes, 'a')).begin == Bytes(kMaxKeyBytes - 1, 'a') + 'b');
  BOOST_TEST(KeyRange().above(Bytes(kMaxKeyBytes, '\xff')).empty());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
