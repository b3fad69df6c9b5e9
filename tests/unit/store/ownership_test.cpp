#include <boost/test/unit_test.hpp>

#include "tests/unit/store/rig.hpp"

namespace regrow::test {
namespace {

struct Owned : Rig {
  Owned() {
    must(owner.write("a.run", "1"));
    must(owner.write("a.control", "old"));
    must(owner.upload());
  }

  // As a snapshot of the owner's disk would be.
  Host& copy_owner() {
    Host& copy = add_host();
    const auto records = must(must(owner.disk.open_metadata("/dir/store.lmdb"))->scan(""));
    for (const auto& [key, value] : records)
      must(must(copy.disk.open_metadata("/dir/store.lmdb"))->commit({{key, value}}));
    return copy;
  }

  Host& owner = opened_host();
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(ownership, Owned)

BOOST_AUTO_TEST_CASE(a_refused_start_changes_nothing_in_the_bucket) {
  const Files before = bucket->objects();
  BOOST_TEST(says(add_host().open(), "is in use"));

  Host& with_key = add_host();
  with_key.settings.key_file = make_key("key");
  BOOST_TEST(says(with_key.take_over(), "has files and no store.key"));

  Host& with_files = add_host();
  must(with_files.disk.open("/dir/b.run", {.create = true}));
  BOOST_TEST(says(with_files.take_over(), "needs an empty folder"));

  Host& elsewhere = add_host();
  elsewhere.layout.part = "other";
  BOOST_TEST(says(elsewhere.take_over(), "holds nothing"));

  Host& alone = add_host();
  alone.layout.partner = "other";
  BOOST_TEST(says(alone.take_over(), "no cluster can come back"));
  BOOST_TEST((bucket->objects() == before));

  with_key.settings.key_file = "";
  must(with_key.take_over());
  BOOST_TEST(with_key.read_all().size() == 2U);
}

BOOST_AUTO_TEST_CASE(a_replaced_owner_writes_and_removes_nothing_and_does_not_start_again) {
  must(owner.store.files->remove("a.run"));
  must(owner.write("b.run", "2"));
  successor();
  const Files before = bucket->objects();
  BOOST_TEST(fails_with(Host::write(owner.store.files->uncached(), "c.run", "3"), Errc::wrong_identity));
  BOOST_TEST(fails_with(owner.upload(), Errc::wrong_identity));
  BOOST_TEST(fails_with(owner.write("d.run", "4"), Errc::wrong_identity));
  BOOST_TEST(says(owner.open(), "another cluster has taken over"));
  BOOST_TEST((bucket->objects() == before));
}

BOOST_AUTO_TEST_CASE(an_idle_owner_learns_that_it_is_replaced) {
  successor();
  world.run_for(std::chrono::seconds(6));
  owner.store.bucket->work();
  BOOST_TEST(fails_with(owner.store.bucket->check_not_fenced(), Errc::wrong_identity));
}

BOOST_AUTO_TEST_CASE(a_write_that_lands_after_the_takeover_is_never_counted_or_seen) {
  Host* heir = nullptr;
  bool has_begun = false;
  bucket->set_judge([&](std::string_view kind, const std::string&) {
    if (kind == "put" && !std::exchange(has_begun, true)) heir = &successor();
    return Fate::served;
  });
  must(owner.write("a.control", "late"));
  BOOST_TEST(fails_with(owner.upload(), Errc::wrong_identity));
  BOOST_TEST(owner.store.files->is_behind(".control"));
  BOOST_TEST(std::ranges::count(bucket->objects(), "late", &Files::value_type::second) == 1);

  BOOST_TEST(heir->read_all().at("a.control") == "old");
  Host& third = successor();
  BOOST_TEST(third.read_all().at("a.control") == "old");
  must(third.upload());
  BOOST_TEST(bucket->objects().at(key_of("a.control")) == "old");
}

BOOST_AUTO_TEST_CASE(of_two_that_claim_at_once_one_wins) {
  bool has_begun = false;
  bucket->set_judge([&](std::string_view kind, const std::string&) {
    if (kind == "put" && !std::exchange(has_begun, true)) successor();
    return Fate::served;
  });
  BOOST_TEST(fails_with(add_host().take_over(), Errc::wrong_identity));
}

BOOST_AUTO_TEST_CASE(a_takeover_may_fail_at_any_request_and_be_repeated) {
  for (const Fate fate : {Fate::refused, Fate::answer_lost}) {
    for (int nth = 1;; ++nth) {
      int count = 0;
      bucket->set_judge(
          [&](std::string_view, const std::string&) { return ++count == nth ? fate : Fate::served; });
      Host& heir = add_host();
      const bool is_done = heir.take_over().has_value();
      answer_all(Fate::served);
      must(heir.take_over());
      BOOST_REQUIRE((heir.read_all() == Files{{"a.control", "old"}, {"a.run", "1"}}));
      if (is_done) break;
    }
  }
}

BOOST_AUTO_TEST_CASE(an_old_copy_of_the_folder_is_refused_and_its_original_goes_on) {
  Host& copy = copy_owner();
  must(Host::write(owner.store.files->uncached(), "b.run", "2"));
  BOOST_TEST(says(copy.open(), "is an old copy"));
  must(owner.write("c.run", "3"));
  must(owner.upload());
}

BOOST_AUTO_TEST_CASE(an_old_copy_is_refused_whatever_it_wrote_while_the_bucket_was_away) {
  Host& copy = copy_owner();
  must(owner.write("b.run", "2"));
  must(owner.upload());
  const Files before = bucket->objects();
  answer_all(Fate::refused);
  must(copy.open());
  for (const char* name : {"x.run", "y.run", "z.run"}) must(copy.write(name, "stale"));
  answer_all(Fate::served);
  BOOST_TEST(says(copy.upload(), "is an old copy"));
  BOOST_TEST(says(copy.open(), "is an old copy"));
  BOOST_TEST((bucket->objects() == before));
}

BOOST_AUTO_TEST_CASE(a_copy_is_old_once_a_file_that_was_half_written_then_is_uploaded) {
  const auto draft = must(owner.store.files->create("merged.run"));
  must(draft->append("whole"));
  must(Host::write(owner.store.files->uncached(), "b.run", "2"));
  Host& copy = copy_owner();
  must(draft->publish());
  must(owner.upload());
  BOOST_TEST(says(copy.open(), "is an old copy"));
  BOOST_TEST(successor().read_all().at("merged.run") == "whole");
}

BOOST_AUTO_TEST_CASE(a_current_copy_of_the_folder_replaces_its_original) {
  Host& copy = copy_owner();
  must(copy.open());
  must(owner.write("b.run", "2"));
  BOOST_TEST(fails_with(owner.upload(), Errc::wrong_identity));
  BOOST_TEST(copy.read_all().size() == 2U);
}

BOOST_AUTO_TEST_CASE(an_emptied_bucket_stops_uploads_but_is_no_takeover) {
  bucket->objects().clear();
  must(owner.write("b.run", "2"));
  BOOST_TEST(says(owner.upload(), "has been deleted"));
  must(owner.open());
  must(owner.store.bucket->check_not_fenced());
  BOOST_TEST(bucket->objects().empty());
}

BOOST_AUTO_TEST_CASE(a_damaged_claim_or_inheritance_is_refused_and_can_be_done_without) {
  must(owner.open());
  must(owner.upload());
  for (const char* name : {"/epoch", "/inherited"}) {
    const std::string key = key_of(name);
    bucket->objects().at(key)[10] ^= 1;
    Host& heir = add_host();
    BOOST_TEST(says(heir.take_over(), "is damaged"));
    bucket->objects().erase(key);
    must(heir.take_over());
    must(heir.upload());
    BOOST_TEST(heir.read_all().size() == 2U);
  }
}

BOOST_AUTO_TEST_CASE(an_index_of_a_later_release_is_not_taken_for_a_damaged_one) {
  Host& later = add_host();
  must(
      must(later.disk.open_metadata("/dir/store.lmdb"))->commit({{"file/a.run", "\xff"}, {"owner", "\x7f"}}));
  BOOST_TEST(says(later.open(), "upgrade Regrow"));
}

BOOST_AUTO_TEST_CASE(a_server_that_ignores_conditions_is_refused) {
  bucket->objects().clear();
  bucket->set_judge([&](std::string_view kind, const std::string& key) {
    if (kind == "put") bucket->objects().erase(key);
    return Fate::served;
  });
  BOOST_TEST(says(add_host().open(), "ignores the conditions"));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
