#include "common/config/settings_tracker.hpp"

#include <boost/test/unit_test.hpp>

namespace regrow {
namespace {

std::string names_waiting(const SettingsTracker& tracker) {
  std::string names;
  for (const WaitingSettings::Change& change : tracker.waiting().changes) names += change.name + ' ';
  return names;
}

}  // namespace

BOOST_AUTO_TEST_SUITE(settings_tracker)

BOOST_AUTO_TEST_CASE(each_daemon_waits_only_for_what_it_reads) {
  Settings saved;
  saved.node.log_limit = kGiB;
  saved.archiver.address = "tcp://elsewhere:1";
  saved.archiver.merge = false;
  saved.store.cache_size = kGiB;
  saved.client.key_file = "/key";
  saved.limits.transactions = 5;
  for (const auto& [section, names] :
       {std::pair{"node", "node.log_limit archiver.address limits.transactions "},
        {"archiver", "archiver.address archiver.merge store.cache_size "},
        {"backup", "archiver.address store.cache_size "}}) {
    SettingsTracker tracker(Settings(), section);
    tracker.note_saved(saved);
    BOOST_TEST(names_waiting(tracker) == names);
    tracker.note_saved(Settings());
    BOOST_TEST(names_waiting(tracker).empty());
  }
}

BOOST_AUTO_TEST_CASE(a_value_that_was_applied_online_waits_only_if_the_file_differs) {
  SettingsTracker tracker(Settings(), "node");
  Settings saved;
  saved.node.durability = Durability::local;
  tracker.note_saved(saved);
  tracker.note_applied("node.database", "00000000000000ab");
  tracker.note_applied("node.durability", "remote");
  BOOST_REQUIRE(names_waiting(tracker) == "node.durability ");
  BOOST_TEST(tracker.waiting().changes[0].in_effect == R"("remote")");

  saved.node.durability = Durability::remote;
  saved.node.database = "00000000000000ab";
  tracker.note_saved(saved);
  BOOST_TEST(names_waiting(tracker).empty());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow
