// A bucket that refuses removals, or loses objects, and a server that is unfit.

#include <boost/test/unit_test.hpp>

#include "tests/unit/store/rig.hpp"

namespace regrow::test {
namespace {

struct Upkept : Rig {
  Upkept() {
    owner.settings.key_file = key;
    must(owner.open());
    for (const auto& [name, bytes] : files) must(owner.write(name, bytes));
    must(owner.upload());
  }

  // A takeover of a copy of the bucket, which leaves the owner alone.
  Files what_would_come_back() {
    const auto copy = std::make_shared<sim::MemoryBucket>();
    copy->objects() = bucket->objects();
    Host heir(world, copy);
    heir.settings.key_file = key;
    must(heir.take_over());
    return heir.read_all();
  }

  Status upload_after_a_while() {
    world.run_for(std::chrono::seconds(16));
    return owner.upload();
  }
  void refuse_removals(Fate fate) const {
    bucket->set_judge(
        [fate](std::string_view kind, const std::string&) { return kind == "delete" ? fate : Fate::served; });
  }
  std::vector<std::string> warnings() const { return bucket_warnings("it", *owner.store.bucket); }

  const std::string key = make_key("key");
  Files files{{"a.control", "old"}, {"a.run", "1"}};
  Host& owner = add_host();
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(upkeep, Upkept)

BOOST_AUTO_TEST_CASE(a_refused_removal_holds_up_nothing_counts_as_done_and_is_tried_again) {
  for (const Fate fate : {Fate::denied, Fate::refused}) {
    refuse_removals(fate);
    must(owner.write("gone.run", "2"));
    must(owner.store.files->remove("gone.run"));
    must(owner.write("a.control", files["a.control"] += "er"));
    must(owner.write("b.run", files["b.run"] += "3"));
    must(owner.upload());
    BOOST_TEST(!owner.store.files->is_behind(""));
    BOOST_TEST((what_would_come_back() == files));
    must(upload_after_a_while());
    BOOST_TEST(bucket->objects().contains(key_of("gone.run")));
    BOOST_TEST(warnings().at(0).find("s3:DeleteObject") != std::string::npos);

    answer_all(Fate::served);
    must(upload_after_a_while());
    BOOST_TEST(bucket->objects().size() == files.size() + 3);
    BOOST_TEST(warnings().empty());
  }
}

BOOST_AUTO_TEST_CASE(a_listing_that_fails_twice_draws_a_warning_until_one_succeeds) {
  bucket->set_judge(
      [](std::string_view kind, const std::string&) { return kind == "list" ? Fate::denied : Fate::served; });
  must(upload_after_a_while());
  BOOST_TEST(warnings().empty());
  must(upload_after_a_while());
  BOOST_TEST(warnings().at(0).find("cannot check that the bucket") != std::string::npos);
  answer_all(Fate::served);
  must(upload_after_a_while());
  BOOST_TEST(warnings().empty());
}

BOOST_AUTO_TEST_CASE(disowning_may_fail_at_any_request) {
  for (const Fate fate : {Fate::refused, Fate::answer_lost, Fate::late}) {
    for (int nth = 1;; ++nth) {
      must(owner.write("gone.run", "2"));
      must(owner.upload());
      must(owner.store.files->remove("gone.run"));
      int count = 0;
      bucket->set_judge([&](std::string_view kind, const std::string&) {
        return kind == "delete" ? Fate::denied : ++count == nth ? fate : Fate::served;
      });
      static_cast<void>(owner.upload());
      refuse_removals(Fate::denied);
      while (bucket->late_writes() > 0) bucket->land_late_write(0);
      must(owner.upload());
      BOOST_REQUIRE(what_would_come_back() == files);
      if (count < nth) break;
    }
  }
}

BOOST_AUTO_TEST_CASE(any_object_that_expires_is_put_back_with_or_without_a_restart) {
  for (const bool restarts : {false, true}) {
    for (const char* name : {"/epoch", "/inherited", "store.key", "a.control", "a.run"}) {
      bucket->objects().erase(key_of(name));
      if (restarts) must(owner.open());
      must(upload_after_a_while());
      BOOST_TEST(bucket->objects().size() == files.size() + 3);
      BOOST_TEST(owner.store.bucket->is_intact());
      BOOST_TEST((what_would_come_back() == files));
    }
  }
}

BOOST_AUTO_TEST_CASE(nothing_counts_as_uploaded_until_a_lost_object_is_back) {
  for (const char* name : {"/epoch", "store.key"}) {
    bucket->objects().erase(key_of(name));
    bucket->set_judge([](std::string_view kind, const std::string&) {
      return kind == "put" ? Fate::denied : Fate::served;
    });
    static_cast<void>(upload_after_a_while());
    BOOST_TEST(!owner.store.bucket->is_intact());
    BOOST_TEST(warnings().at(0).find("has lost objects") != std::string::npos);
    answer_all(Fate::served);
    must(upload_after_a_while());
    BOOST_TEST(owner.store.bucket->is_intact());
  }
  bucket->objects().clear();
  BOOST_TEST(says(upload_after_a_while(), "has been deleted"));
  BOOST_TEST(!owner.store.bucket->is_intact());
}

BOOST_AUTO_TEST_CASE(a_replaced_owner_does_not_put_its_claim_where_that_of_its_successor_expired) {
  Host& heir = add_host();
  heir.settings.key_file = key;
  must(heir.take_over());
  bucket->objects().erase(key_of("/epoch"));
  const Files before = bucket->objects();
  BOOST_TEST(fails_with(upload_after_a_while(), Errc::wrong_identity));
  BOOST_TEST(fails_with(owner.open(), Errc::wrong_identity));
  BOOST_TEST((bucket->objects() == before));
  must(heir.upload());
}

BOOST_AUTO_TEST_CASE(harmful_habits_of_the_bucket_draw_warnings_while_they_last) {
  bucket->set_lifecycle({.keeps_removed_versions = true, .expires_objects = true});
  must(upload_after_a_while());
  BOOST_TEST(lifecycle_warnings(*owner.store.bucket).at(0).find("versioned") != std::string::npos);
  BOOST_TEST(lifecycle_warnings(*owner.store.bucket).at(1).find("expires") != std::string::npos);
  bucket->set_lifecycle({});
  must(upload_after_a_while());
  BOOST_TEST(lifecycle_warnings(*owner.store.bucket).empty());
}

BOOST_AUTO_TEST_CASE(a_rehearsal_sees_all_and_changes_nothing) {
  const Files before = bucket->objects();
  Host& trial = add_host();
  trial.settings.key_file = key;
  trial.settings.dry_run = true;
  must(trial.take_over());
  BOOST_TEST((trial.read_all() == files));
  must(trial.write("a.control", "rehearsed"));
  must(trial.store.files->remove("a.run"));
  must(trial.upload());
  BOOST_TEST((trial.read_all() == Files{{"a.control", "rehearsed"}}));

  trial.settings.dry_run = false;
  BOOST_TEST(says(trial.open(), "cut short"));
  BOOST_TEST((bucket->objects() == before));
  must(upload_after_a_while());
  owner.settings.dry_run = true;
  BOOST_TEST(says(owner.take_over(), "an empty folder"));
}

BOOST_AUTO_TEST_SUITE_END()

BOOST_FIXTURE_TEST_SUITE(first_start, Rig)

// The third write of a claim is the first with If-Match. The fourth repeats it, when its version is stale.
BOOST_AUTO_TEST_CASE(a_server_that_ignores_if_match_is_refused) {
  Bytes earlier;
  bucket->set_judge([&, puts = 0](std::string_view kind, const std::string& key) mutable {
    if (kind == "put" && ++puts == 3) earlier = bucket->objects().at(key);
    if (kind == "put" && puts == 4) bucket->objects().at(key) = earlier;
    return Fate::served;
  });
  BOOST_TEST(says(add_host().open(), "ignores the conditions"));
}

BOOST_AUTO_TEST_CASE(a_server_that_refuses_every_if_match_is_refused) {
  std::optional<Bytes> hidden;
  bucket->set_judge([&, puts = 0](std::string_view kind, const std::string& key) mutable {
    if (hidden) bucket->objects().at(key) = *std::exchange(hidden, std::nullopt);
    if (kind == "put" && ++puts == 3) hidden = std::exchange(bucket->objects().at(key), "another version");
    return Fate::served;
  });
  BOOST_TEST(says(add_host().open(), "no daemon could start again"));
}

BOOST_AUTO_TEST_CASE(no_plain_text_goes_beside_an_encrypted_partner_whichever_starts_first) {
  const auto add_plain = [&]() -> Host& {
    Host& host = add_host();
    host.layout.partner = "other";
    return host;
  };
  Host& early = add_plain();
  must(early.open());
  must(early.write("a.run", "secret"));
  BOOST_TEST(says(early.upload(), "waits to learn"));

  Host& partner = add_host();
  partner.layout.part = "other";
  partner.layout.holds_back = true;
  partner.settings.key_file = make_key("key");
  must(partner.open());
  BOOST_TEST(says(early.upload(), "no store.key_file"));
  BOOST_TEST(says(Host::write(early.store.files->uncached(), "b.run", "secret"), "no store.key_file"));
  // A start that is refused for want of the key leaves the claim as it was.
  partner.settings.key_file = "";
  BOOST_TEST(!partner.open());
  must(early.open());
  BOOST_TEST(says(early.upload(), "no store.key_file"));
  BOOST_TEST(std::ranges::count(bucket->objects(), "secret", &Files::value_type::second) == 0);

  Host& late = add_plain();
  late.layout.part = "third";
  BOOST_TEST(says(late.open(), "no store.key_file"));
  late.settings.key_file = make_key("another");
  must(late.open());
}

BOOST_AUTO_TEST_CASE(credentials_that_hide_the_partners_claim_refuse_a_new_prefix_and_spare_one_in_use) {
  const auto hide_partner = [&] {
    bucket->set_judge([](std::string_view, const std::string& key) {
      return key.find("other/") == std::string::npos ? Fate::served : Fate::denied;
    });
  };
  Host& partner = add_host();
  partner.layout.part = "other";
  must(partner.open());
  Host& host = add_host();
  host.layout.partner = "other";
  hide_partner();
  const Files before = bucket->objects();
  BOOST_TEST(says(host.open(), "s3:GetObject on s3://bucket/prefix/other/epoch"));
  BOOST_TEST((bucket->objects() == before));

  answer_all(Fate::served);
  must(host.open());
  must(host.write("a.run", "first"));
  must(host.upload());
  hide_partner();
  must(host.open());
  must(host.write("b.run", "second"));
  must(host.upload());
  BOOST_TEST(bucket->objects().at(key_of("b.run")) == "second");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
