#include "node/server/placement.hpp"

#include <boost/test/unit_test.hpp>

namespace regrow::node {
namespace {

using Disks = std::vector<std::string>;

FolderReport report_of(const Disks& data, const Disks& spare, const Disks& log,
                       std::uint64_t spare_free = kGiB) {
  return {{{"/data", FolderFacts{data, 0}}, {"/spare", FolderFacts{spare, spare_free}}},
          {"/log", FolderFacts{log}}};
}

BOOST_AUTO_TEST_SUITE(placement)

BOOST_AUTO_TEST_CASE(separate_disks_and_other_hosts_give_no_warning) {
  const Placement placed(report_of({"a/sda"}, {"a/sdb"}, {"a/sdc"}), "/data/x.db", kMiB, {"b/sda"},
                         {"c/sda"});
  BOOST_TEST(placed.warnings.empty());
  BOOST_TEST(placed.usable_spares == 1U);
}

BOOST_AUTO_TEST_CASE(the_disks_of_the_folder_in_use_are_what_counts) {
  const FolderReport report = report_of({"a/sda"}, {"a/sdb", "a/sdc"}, {"a/sdc"});
  BOOST_TEST(Placement(report, "/data/x.db", 0, {}, {"a/sda"}).sharers == Disks{"the backups"});
  const Placement moved(report, "/spare/x.db", 0, {}, {"a/sda"});
  BOOST_TEST(moved.sharers == Disks{"the log"});
  BOOST_TEST(moved.warnings.at(0).find("(sdc)") != std::string::npos);
}

BOOST_AUTO_TEST_CASE(a_spare_that_is_too_small_is_none) {
  const Placement placed(report_of({"a/sda"}, {"a/sdb"}, {}, kMiB), "/data/x.db", 2 * kMiB, {}, {});
  BOOST_TEST(placed.usable_spares == 0U);
  BOOST_TEST(placed.warnings.at(0).find("/spare has 1 MiB free") != std::string::npos);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::node
