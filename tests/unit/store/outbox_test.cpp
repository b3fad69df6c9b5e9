#include <boost/test/unit_test.hpp>

#include "tests/unit/store/rig.hpp"

namespace regrow::test {
namespace {

// Makes one seeded change to the files, and to the model as if it had succeeded.
Status change(Host& host, sim::Random& random, Files& model) {
  const std::string name = fmt::format("{}{}", random.below(4), random.one_in(2) ? ".run" : ".control");
  if (model.contains(name) && random.one_in(3)) {
    model.erase(name);
    return host.store.files->remove(name);
  }
  return host.write(name, model[name] = random_bytes(random.next(), 1 + random.below(3000)));
}

}  // namespace

BOOST_FIXTURE_TEST_SUITE(outbox, Rig)

BOOST_AUTO_TEST_CASE(without_the_bucket_files_are_written_read_and_survive_a_restart) {
  Host& host = opened_host();
  must(host.write("a.control", "old"));
  must(host.write("a.run", "1"));
  must(host.upload());
  answer_all(Fate::refused);
  must(host.write("b.run", "22"));
  must(host.store.files->remove("a.run"));
  BOOST_TEST(fails_with(host.upload(), Errc::unavailable));

  host.machine.lose_power();
  must(host.open());
  const Files expected{{"a.control", "old"}, {"b.run", "22"}};
  BOOST_TEST((host.read_all() == expected));
  BOOST_TEST(fails_with(host.store.bucket->health(), Errc::unavailable));
  BOOST_TEST(host.store.bucket->index().pending_bytes() == 2U);
  BOOST_TEST((host.store.files->is_behind(".run") && !host.store.files->is_behind(".control")));

  answer_all(Fate::served);
  must(host.upload());
  BOOST_TEST(host.disk.files_under("/dir/outbox").empty());
  BOOST_TEST((successor().read_all() == expected));
}

BOOST_AUTO_TEST_CASE(the_bucket_has_the_files_of_an_earlier_moment_whatever_fails) {
  std::size_t behind = 0;
  for (std::uint64_t seed = 1; seed <= 150; ++seed) {
    Rig rig(seed);
    sim::Random& random = rig.world.random();
    Host& host = rig.opened_host();
    std::vector<Files> history{{{"first.run", "x"}}};
    must(host.write("first.run", "x"));
    must(host.upload());
    std::size_t promised = 0;
    bool is_checking = false;
    rig.bucket->set_judge([&](std::string_view, const std::string&) {
      if (is_checking || !random.one_in(9)) return Fate::served;
      return random.one_in(2) ? Fate::refused : Fate::answer_lost;
    });
    const auto has = [&](const Files& files) {
      is_checking = true;
      const bool is_same = host.read_all() == files;
      is_checking = false;
      return is_same;
    };

    for (std::uint64_t steps = random.below(80); steps > 0; --steps) {
      if (random.one_in(10)) host.disk.cut_power_at(1 + random.below(12));
      Files next = history.back();
      const bool is_changed = random.one_in(2) && change(host, random, next);
      if (is_changed) history.push_back(next);
      if (!is_changed && !host.disk.power_is_cut()) host.store.bucket->work();
      if (host.disk.power_is_cut()) {
        host.store = {};
        host.machine.lose_power();
        must(host.open());
        if (has(next)) history.push_back(next);
      }
      BOOST_REQUIRE(has(history.back()));
      if (!host.store.files->is_behind("")) promised = history.size() - 1;
    }

    rig.answer_all(Fate::served);
    Host& heir = rig.successor();
    Files found = heir.read_all();
    const auto moment =
        std::find(history.begin() + static_cast<std::ptrdiff_t>(promised), history.end(), found);
    BOOST_REQUIRE_MESSAGE(moment != history.end(), "seed " << seed);
    behind += found != history.back() ? 1 : 0;
    must(heir.upload());
    BOOST_REQUIRE(rig.bucket->objects().size() == found.size() + 2);
  }
  BOOST_TEST(behind > 20U);
}

BOOST_AUTO_TEST_CASE(a_direct_upload_overtakes_the_outbox_and_leaves_no_copy) {
  Host& host = opened_host();
  must(host.write("slow.run", "1"));
  must(Host::write(host.store.files->uncached(), "quick.run", "2"));
  BOOST_TEST(host.store.bucket->cached_bytes() == 0U);
  BOOST_TEST((successor().read_all() == Files{{"quick.run", "2"}}));
}

BOOST_AUTO_TEST_CASE(files_are_held_back_until_they_are_released) {
  Host& host = add_host();
  host.layout.holds_back = true;
  must(host.open());
  for (const char* name : {"a.run", "b.control", "c.run", "d.control"}) must(host.write(name, "x"));
  const BucketIndex& index = host.store.bucket->index();
  must(host.upload());
  BOOST_TEST(index.list_kept("").empty());
  host.store.bucket->release(index.last_task_for("b.control"));
  must(host.upload());
  BOOST_TEST(index.list_kept("").size() == 2U);
}

BOOST_AUTO_TEST_CASE(a_lost_file_stops_uploads_until_it_is_put_back) {
  Host& host = opened_host();
  must(host.write("a.run", "1"));
  must(host.write("b.run", "2"));
  const std::string path = host.disk.files_under("/dir/outbox").at(0);
  must(host.disk.rename(path, "/aside"));
  BOOST_TEST(says(host.upload(), "put the file back"));
  BOOST_TEST(host.store.bucket->index().list_kept("").empty());
  must(host.disk.rename("/aside", path));
  must(host.upload());
  BOOST_TEST(successor().read_all().size() == 2U);
}

BOOST_AUTO_TEST_CASE(what_the_bucket_loses_is_put_back_from_a_copy_or_else_shown_as_missing) {
  Host& host = opened_host();
  for (const char* name : {"a.control", "copied.run", "only.run"}) must(host.write(name, name));
  must(host.upload());
  host.store.files->distrust("only.run");
  const Files before = bucket->objects();
  const std::string lost = key_of("only.run");
  for (const char* name : {"a.control", "copied.run", "only.run"}) bucket->objects().erase(key_of(name));
  bucket->objects()["part/notes.txt"] = "somebody's";

  world.run_for(std::chrono::minutes(11));
  must(host.upload());
  BOOST_TEST(bucket->objects().size() == before.size());
  BOOST_TEST(bucket->objects().at(key_of("copied.run")) == "copied.run");
  BOOST_TEST(fails_with(host.store.files->size("only.run"), Errc::not_found));
  BOOST_TEST(host.read_all().size() == 2U);

  bucket->objects()[lost] = before.at(lost);
  must(host.store.files->uncached().read("only.run", 0, 1));
  BOOST_TEST(host.read_all().size() == 3U);
}

BOOST_AUTO_TEST_CASE(a_folder_moves_to_the_bucket_through_any_crash_and_stays_there) {
  const Files files{{"a.control", "1"}, {"a.run", "22"}, {"b.run", "333"}};
  for (std::uint64_t nth = 1;; ++nth) {
    Rig rig(nth);
    Host& host = rig.add_host();
    const std::string url = std::exchange(host.settings.url, "");
    must(host.open());
    for (const auto& [name, bytes] : files) must(host.write(name, bytes));

    host.settings.url = url;
    host.disk.cut_power_at(nth);
    const bool is_done = host.open() && host.upload() && !host.disk.power_is_cut();
    host.store = {};
    host.disk.cut_power_at(0);
    host.machine.lose_power();
    must(host.open());
    BOOST_REQUIRE(host.read_all() == files);
    must(host.upload());

    host.settings.url = "";
    BOOST_REQUIRE(says(host.open(), "store.url is not set"));
    host.settings.url = url + "2";
    BOOST_REQUIRE(says(host.open(), "set it back"));
    BOOST_REQUIRE(rig.successor().read_all() == files);
    if (is_done) break;
  }
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
