#include <boost/test/unit_test.hpp>

#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

BOOST_AUTO_TEST_CASE(a_trim_that_freed_nothing_is_asked_for_again) {
  const Checkpoint start{.lsn = Lsn{1000}, .redo_from = Lsn{1000}};
  Storage storage(Tuning(small_settings()), start);
  Transactions transactions(storage, start);
  Checkpointer checkpointer(storage, transactions, start, start.lsn);
  storage.archive.durable = start.lsn;

  int trims = 0;
  while (++storage.ticks <= ticks_in(std::chrono::seconds(3))) {
    checkpointer.on_tick(false);
    if (!std::exchange(storage.work.trim, std::nullopt)) continue;
    ++trims;
    checkpointer.on_trimmed();
  }
  BOOST_TEST(trims >= 3);
}

}  // namespace
}  // namespace regrow::node
