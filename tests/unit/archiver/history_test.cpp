#include <boost/test/unit_test.hpp>

#include "archiver/runs/run_reader.hpp"
#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {
namespace {

// The last event that ends at or below `end` and that `accepts` accepts.
template <class Accepts>
std::optional<Event> newest(const std::vector<Event>& events, Lsn end, Accepts accepts) {
  const auto found = std::find_if(events.rbegin(), events.rend(),
                                  [&](const Event& event) { return event.end <= end && accepts(event); });
  return found == events.rend() ? std::nullopt : std::optional(*found);
}

void check_random_points(Rig& rig, const ModelLog& log, const std::vector<Event>& events) {
  sim::Random& random = rig.world.random();
  const Lsn end = rig.end();
  const auto check = [&](const Locate& point) {
    const Handover found = must(rig.locate(point));
    BOOST_REQUIRE(found.lsns.begin == Lsn{} && found.state == log.state_at(found.lsns.end));
    BOOST_REQUIRE(log.group_end(found.lsns.end) == found.lsns.end);
    return found.lsns.end;
  };
  BOOST_REQUIRE(check({}) == end);

  const Lsn asked{random.below(end.value + 1)};
  const Lsn given = check({asked});
  BOOST_REQUIRE(given <= asked &&
                !newest(events, asked, [&](const Event& event) { return event.end > given; }));

  const Event& near = events[random.below(events.size())];
  const std::uint64_t time = near.unix_us - random.below(2);
  const auto commit =
      newest(events, end, [&](const Event& event) { return event.is_commit() && event.unix_us <= time; });
  BOOST_REQUIRE(commit ? check({Locate::Time{time}}) == commit->end
                       : fails_with(rig.locate({Locate::Time{time}}), Errc::gap));

  const std::string name = fmt::format("mark {}", random.below(50));
  const auto mark = newest(events, end, [&](const Event& event) { return event.mark == name; });
  BOOST_REQUIRE(mark ? check({Locate::Mark{name}}) == mark->end
                     : fails_with(rig.locate({Locate::Mark{name}}), Errc::not_found));
}

std::vector<Event> whole_history(Rig& rig, HistoryQuery query) {
  std::vector<Event> all;
  do {
    const History history = must(rig.history_reader->history(rig.lineage(), query));
    BOOST_REQUIRE(history.events.size() <= query.limit && history.next < query.before);
    all.insert(all.end(), history.events.begin(), history.events.end());
    query.before = history.next;
  } while (query.before != Lsn{});
  std::reverse(all.begin(), all.end());
  return all;
}

// Counts what is read through it.
struct CountingStore final : FileStore {
  explicit CountingStore(FileStore& real) : store(real) {}
  Result<std::unique_ptr<Draft>> create(const std::string& name) override { return store.create(name); }
  Result<Bytes> read(const std::string& name, std::uint64_t offset, std::size_t size) override {
    bytes += size;
    return store.read(name, offset, size);
  }
  Result<std::vector<Entry>> list(std::string_view suffix) override { return store.list(suffix); }
  Result<std::uint64_t> size(const std::string& name) override { return store.size(name); }
  Status remove(const std::string& name) override { return store.remove(name); }

  FileStore& store;
  std::size_t bytes = 0;
};

}  // namespace

BOOST_AUTO_TEST_SUITE(history)

BOOST_AUTO_TEST_CASE(every_point_agrees_with_the_model_and_survives_sorting_merging_and_restarts) {
  for (std::uint64_t seed = 1; seed <= 6; ++seed) {
    const ModelLog log(seed, 400 * kKiB, {.max_redo_bytes = seed % 2 * 100});
    const std::vector<Event> events = log.events();
    Rig rig(seed, seed % 3 == 0 ? 300 * kKiB : 16 * kKiB);
    sim::Random& random = rig.world.random();
    std::vector<Lsn> ends;
    while (rig.end() < log.end()) {
      rig.feed(log, rig.end() + 1 + random.below(20 * kKiB), 1 + random.below(8000));
      ends.push_back(rig.end());
      if (random.one_in(6)) rig.set->seal(kIdentity.database);
      if (random.one_in(3)) must(rig.write_runs());
      if (random.one_in(4)) rig.merge_some();
      if (random.one_in(8)) rig.lose_power();
      check_random_points(rig, log, events);
    }
    for (const Lsn end : ends) BOOST_REQUIRE(must(rig.locate({end})).lsns.end == end);
    for (std::size_t index = 0; index < events.size(); index += 7) {
      BOOST_REQUIRE(must(rig.locate({events[index].end})).lsns.end == events[index].end);
    }
    BOOST_CHECK(whole_history(rig, {}) == events);
    BOOST_CHECK(fails_with(rig.locate({log.end() + 1}), Errc::invalid_argument));
    BOOST_CHECK(fails_with(rig.locate({Locate::Mark{""}}), Errc::not_found));
  }
}

BOOST_AUTO_TEST_CASE(a_point_in_a_large_merged_run_costs_a_few_blocks) {
  const ModelLog log(1, 3 * kMiB);
  Rig rig(1, 64 * kKiB);
  rig.archive(log);
  must(rig.merge(rig.merge_of(0, rig.view().runs->size())));
  const Event commit = newest(log.events(), Lsn{kMiB}, std::mem_fn(&Event::is_commit)).value();
  for (const Locate& point : {Locate{commit.end}, Locate{Locate::Time{commit.unix_us}}}) {
    CountingStore store(*rig.folder->store);
    BOOST_CHECK(must(HistoryReader(store).locate(rig.lineage(), point)).lsns.end == commit.end);
    BOOST_CHECK_LT(store.bytes, 3 * kBlockTargetBytes);
  }
}

BOOST_AUTO_TEST_CASE(history_filters_and_pages) {
  const ModelLog log(2, 300 * kKiB, {.max_redo_bytes = 10});
  Rig rig(2, 64 * kKiB);
  rig.archive(log);
  must(rig.merge(rig.merge_of(1, 3)));
  sim::Random& random = rig.world.random();
  std::size_t listed = 0;
  for (int round = 0; round < 60; ++round) {
    HistoryQuery query{.limit = static_cast<std::uint32_t>(10 + random.below(200))};
    if (random.one_in(2)) query.before = Lsn{1 + random.below(log.end().value)};
    if (random.one_in(3)) query.since_us = random.below(7 * log.end().value);
    if (random.one_in(3)) query.until_us = random.below(7 * log.end().value);
    if (random.one_in(3)) query.table = fmt::format("table {}", random.below(90));
    if (random.one_in(3)) query.min_bytes = random.below(1100);
    query.marks_only = random.one_in(5);
    std::vector<Event> wanted = log.events();
    std::erase_if(wanted, [&](const Event& event) {
      return event.lsn >= query.before || event.unix_us < query.since_us || event.unix_us > query.until_us ||
             event.bytes_written < query.min_bytes || (query.marks_only && event.is_commit()) ||
             (!query.table.empty() && (event.tables.empty() || event.tables.back() != query.table));
    });
    BOOST_REQUIRE(whole_history(rig, query) == wanted);
    listed += wanted.size();
  }
  BOOST_CHECK_GT(listed, 1000U);
  for (const std::uint32_t limit : {0U, kMaxHistoryEvents + 1})
    BOOST_CHECK(
        fails_with(rig.history_reader->history(rig.lineage(), {.limit = limit}), Errc::invalid_argument));
}

BOOST_AUTO_TEST_CASE(changed_pages_are_exact_unless_both_ends_lie_in_one_chapter) {
  const ModelLog log(3, 300 * kKiB, {.pages = 3000, .page_stride = 50});
  Rig rig(3, 32 * kKiB);
  rig.archive(log);
  must(rig.merge(rig.merge_of(1, 6)));
  sim::Random& random = rig.world.random();
  for (int round = 0; round < 200; ++round) {
    const Lsn from{random.below(log.end().value)};
    const LsnRange lsns{from, std::min(log.end(), from + random.below(100 * kKiB))};
    std::set<std::uint32_t> wanted;
    for (const LogRecord& record : log.records()) {
      if (record.is_page_record() && lsns.contains(record.lsn)) wanted.insert(record.page.value / 128);
    }
    const std::vector<std::uint32_t> given = must(rig.history_reader->changed_pages(rig.lineage(), lsns));
    BOOST_REQUIRE(std::includes(given.begin(), given.end(), wanted.begin(), wanted.end()));
    if (lsns.size() > 34 * kKiB || from >= rig.view().sorted_end)
      BOOST_REQUIRE_EQUAL(given.size(), wanted.size());
  }
  BOOST_CHECK(fails_with(rig.history_reader->changed_pages(rig.lineage(), {{}, log.end() + 1}),
                         Errc::invalid_argument));
}

BOOST_AUTO_TEST_CASE(damage_costs_only_the_points_that_it_may_have_held) {
  const ModelLog log(4, 120 * kKiB);
  const std::vector<Event> events = log.events();
  Rig rig;
  rig.archive(log);
  const RunInfo run = rig.view().runs->at(3);
  rig.flip_byte(rig.run_path(3), run.chapters_at + 40);
  BOOST_CHECK(fails_with(rig.locate({run.lsns.begin + 100}), Errc::corrupt));
  BOOST_REQUIRE(rig.set->note_damage(rig.history_reader->take_damaged_run().value()));

  BOOST_CHECK(
      (rig.status().stretches == std::vector<LsnRange>{{{}, run.lsns.begin}, {run.lsns.end, log.end()}}));
  for (const LsnRange stretch : rig.status().stretches) {
    for (const Lsn end : {stretch.begin, stretch.end})
      BOOST_CHECK((must(rig.locate({end})).lsns == LsnRange{stretch.begin, end}));
  }
  BOOST_CHECK(fails_with(rig.locate({run.lsns.begin + 100}), Errc::gap));
  BOOST_CHECK(fails_with(rig.history_reader->changed_pages(rig.lineage(), {{}, log.end()}), Errc::gap));

  for (const Event& event : events) {
    const Locate point =
        event.is_commit() ? Locate{Locate::Time{event.unix_us}} : Locate{Locate::Mark{event.mark}};
    const Result<Handover> found = rig.locate(point);
    if (!event.is_commit()) {
      const Event last =
          newest(events, log.end(), [&](const Event& other) { return other.mark == event.mark; }).value();
      BOOST_REQUIRE(last.lsn >= run.lsns.end ? must(found).lsns.end == last.end : !found);
    } else if (found) {
      BOOST_REQUIRE_EQUAL(log.state_at(found->lsns.end).last_commit_us, event.unix_us);
    } else {
      BOOST_REQUIRE(fails_with(found, Errc::gap) && event.lsn < run.lsns.end);
      BOOST_REQUIRE(event.unix_us >= log.state_at(run.lsns.begin).clock_us);
    }
  }
}

BOOST_AUTO_TEST_CASE(an_archive_that_began_anew_gives_no_point_that_it_is_unsure_of) {
  const ModelLog log(5, 80 * kKiB);
  const Lsn anew = log.group_end(Lsn{30 * kKiB});
  const Lsn sure = log.group_end(Lsn{60 * kKiB});
  Rig rig;
  rig.feed(log, Lsn{5000});
  must(rig.set->attach(kIdentity, {{}, anew, log.state_at(anew).page_count, sure}));
  rig.feed(log, sure);
  rig.archive(log);
  rig.lose_power();
  BOOST_CHECK(fails_with(rig.locate({anew}), Errc::gap));
  BOOST_CHECK(fails_with(rig.locate({Lsn{sure.value - 1}}), Errc::gap));
  BOOST_CHECK(fails_with(rig.locate({Locate::Time{7 * 20 * kKiB}}), Errc::gap));
  BOOST_CHECK(must(rig.locate({sure})).state == log.state_at(sure));
  BOOST_CHECK(must(rig.locate({Locate::From{anew}})).lsns.end == sure);
}

// As the end of a backup is, once the log has been sent again in other batches.
BOOST_AUTO_TEST_CASE(an_lsn_that_is_no_point_leads_up_to_the_next_one) {
  const ModelLog log(5, 80 * kKiB);
  Rig rig;
  rig.archive(log);
  int moved = 0;
  for (Lsn from; from <= log.end(); from = from + 997) {
    const Handover next = must(rig.locate({Locate::From{from}}));
    const Lsn point = next.lsns.end;
    BOOST_REQUIRE(point >= from && next.state == log.state_at(point));
    BOOST_REQUIRE(must(rig.locate({Locate::From{point}})).lsns.end == point);
    if (point == from) continue;
    ++moved;
    BOOST_REQUIRE(must(rig.locate({Lsn{point.value - 1}})).lsns.end < from);
  }
  BOOST_TEST(moved > 0);
  BOOST_CHECK(fails_with(rig.locate({Locate::From{log.end() + 1}}), Errc::invalid_argument));
}

BOOST_AUTO_TEST_CASE(a_search_for_commits_misses_none_in_runs_or_the_tail_and_does_not_pass_a_hole) {
  const ModelLog log(3, 400 * kKiB, {.has_stamps = true});
  std::vector<Event> commits = log.events();
  std::erase_if(commits, [](const Event& event) { return !event.is_commit(); });
  Rig rig(3, 64 * kKiB);
  rig.feed(log, Lsn{300 * kKiB});
  must(rig.write_runs());
  must(rig.merge(rig.merge_of(1, 2)));
  rig.feed(log, log.end());

  sim::Random& random = rig.world.random();
  for (int round = 0; round < 50; ++round) {
    const Lsn from = log.group_end(Lsn{random.below(log.end().value)});
    CommitSearch search{{from, log.group_end(from + random.below(200 * kKiB))}};
    for (const Event& commit : commits) {
      if (search.lsns.contains(commit.lsn) && random.one_in(3)) search.stamps.push_back(commit.lsn.value);
    }
    std::set<std::uint64_t> seen;
    while (!search.lsns.empty()) {
      const CommitsFound found = must(rig.history_reader->find_commits(rig.lineage(), search));
      BOOST_REQUIRE(found.reached > search.lsns.begin && found.reached <= search.lsns.end);
      BOOST_REQUIRE(found.clock_us < 7 * found.reached.value);
      for (const auto& [stamp, end] : found.commits) {
        BOOST_REQUIRE(stamp.is_remote == (stamp.number % 2 == 0) && end > Lsn{stamp.number});
        seen.insert(stamp.number);
      }
      search.lsns.begin = found.reached;
    }
    BOOST_REQUIRE(std::ranges::equal(seen, search.stamps));
  }

  must(rig.trim(rig.view().runs->front().lsns.end));
  for (const Lsn lacking : {Lsn{100}, log.end()})
    BOOST_TEST(
        fails_with(rig.history_reader->find_commits(rig.lineage(), {{lacking, Lsn::max()}}), Errc::gap));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
