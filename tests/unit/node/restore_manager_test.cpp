#include "node/restore/restore_manager.hpp"

#include <boost/test/unit_test.hpp>

namespace regrow::node {
namespace {

PagesWritten write_from_pool(PageId page, bool disk_full) {
  PagesWritten written{.disk_full = disk_full};
  written.request.add(page, 0);
  return written;
}

BOOST_AUTO_TEST_SUITE(restore_manager)

BOOST_AUTO_TEST_CASE(a_disk_is_no_longer_full_once_it_has_taken_the_last_missing_page) {
  RecoveryIndex index({}, 4);
  Work work;
  RestoreManager restore(128, index, work);
  restore.begin({{PageId{2}, PageId{4}}}, Lsn{1});
  restore.set_device(true);
  restore.on_written(write_from_pool(PageId{2}, true));

  restore.on_written(write_from_pool(PageId{2}, false));
  BOOST_TEST(restore.is_disk_full());
  restore.on_written(write_from_pool(PageId{3}, false));
  BOOST_TEST(restore.map().is_complete());
  BOOST_TEST(!restore.is_disk_full());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
