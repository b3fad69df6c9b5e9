#include <boost/test/unit_test.hpp>

#include "tests/unit/node/rig.hpp"

namespace regrow::node {
namespace {

BOOST_AUTO_TEST_CASE(a_failed_rebuild_is_a_problem_only_while_its_pages_are_missing) {
  for (const bool cleaner_was_first : {false, true}) {
    Storage storage(Tuning(small_settings()), Checkpoint{.page_count = 4});
    RestoreManager& restore = storage.restore;
    const PageRange pages{PageId{}, PageId{4}};
    restore.begin({pages}, Lsn{1000});
    restore.set_device(true);
    restore.schedule(false);
    if (cleaner_was_first) restore.set_restored(pages);

    Rebuilt failed{storage.work.rebuilds.at(0), fail(Errc::gap, "the archive lacks that log")};
    restore.on_rebuilt(failed, [](PageId) { return false; });
    BOOST_TEST(restore.problem().has_value() == !cleaner_was_first);
  }
}

}  // namespace
}  // namespace regrow::node
