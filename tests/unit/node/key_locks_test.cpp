#include "node/txn/key_locks.hpp"

#include <boost/test/unit_test.hpp>
#include <set>

#include "common/sim/random.hpp"

namespace regrow::node {
namespace {

// Many share their head, or differ only in trailing zeroes.
Bytes random_lock_key(sim::Random& random) {
  Bytes key;
  for (std::uint64_t left = random.below(12); left > 0; --left)
    key += ByteView("\0\0\xff", 3)[random.below(3)];
  if (random.one_in(2)) key += std::to_string(random.below(1000));
  return key;
}

BOOST_AUTO_TEST_CASE(key_locks_agree_with_a_set_as_they_grow_and_shrink) {
  sim::Random random(1);
  KeyLocks locks;
  std::set<Bytes> model;
  std::size_t most = 0;
  for (int step = 0; step < 30000; ++step) {
    const bool is_growing = step % 15000 < 5000;
    Bytes key = random_lock_key(random);
    if (!is_growing && model.lower_bound(key) != model.end()) key = *model.lower_bound(key);
    KeyLock* const lock = locks.find(key, KeyLocks::hash_of(key));
    if ((lock != nullptr) != model.contains(key)) BOOST_FAIL("find is wrong at step " << step);
    if (lock != nullptr) {
      locks.erase(*lock);
      model.erase(key);
    } else if (is_growing) {
      locks.add(key, KeyLocks::hash_of(key));
      model.insert(key);
    }
    most = std::max(most, model.size());
    if (!random.one_in(200)) continue;

    const Bytes low = random_lock_key(random);
    std::vector<Bytes> listed;
    for (const KeyLock* each = locks.first_from(ByteView(low)); each != nullptr; each = locks.after(*each))
      listed.push_back(each->key);
    BOOST_REQUIRE(listed == std::vector<Bytes>(model.lower_bound(low), model.end()));
  }
  BOOST_TEST(most > 2000U);
  BOOST_TEST(model.size() < 20U);
}

}  // namespace
}  // namespace regrow::node
