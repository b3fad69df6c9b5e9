#include <boost/test/unit_test.hpp>

#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

BOOST_FIXTURE_TEST_CASE(a_trim_that_freed_nothing_is_asked_for_again, TreeRig) {
  const Checkpoint start{.lsn = log.end(), .redo_from = log.end()};
  const ArchiveState archive{.durable = start.lsn};
  const LogSpace log_space(tuning, archive, restore);
  const Transactions transactions({clock, fibers, log, log_space, editor, tree}, start, Durability::local);
  Checkpointer checkpointer({tuning, clock, work, log, index, pool, restore, loader, transactions}, start,
                            start.lsn);
  LogPressure pressure({tuning, clock, work, log, archive, log_space, transactions, checkpointer});

  int trims = 0;
  while (++clock.ticks <= ticks_in(std::chrono::seconds(3))) {
    pressure.on_tick();
    if (!std::exchange(work.trim, std::nullopt)) continue;
    ++trims;
    pressure.on_trimmed();
  }
  BOOST_TEST(trims >= 3);
}

}  // namespace
}  // namespace regrow::node
