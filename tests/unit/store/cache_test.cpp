#include <boost/test/unit_test.hpp>

#include "tests/unit/store/rig.hpp"

namespace regrow::test {
namespace {

constexpr std::size_t kBlock = ObjectCache::kBlockBytes;

// A host that has taken over a large file, and has no copy of it.
struct Cold : Rig {
  Cold() {
    Host& first = opened_host();
    must(first.write("a.run", contents));
    must(first.upload());
    must(host.take_over());
  }

  void restart_with(std::uint64_t cache_size) {
    host.settings.cache_size = cache_size;
    must(host.open());
  }

  // Gives the number of requests that it took.
  std::uint64_t read(std::uint64_t offset, std::size_t size) const {
    const std::uint64_t before = gets();
    BOOST_REQUIRE(must(host.store.files->read("a.run", offset, size)) == contents.substr(offset, size));
    return gets() - before;
  }

  const Bytes contents = random_bytes(1, 12 * kMiB + 5);
  Host& host = add_host();
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(cache, Cold)

BOOST_AUTO_TEST_CASE(adjacent_blocks_take_one_request_and_none_is_fetched_twice) {
  BOOST_TEST(read(2 * kBlock + 7, 10) == 1U);
  BOOST_TEST(read(2 * kBlock + 900, 10) == 0U);
  BOOST_TEST(read(5, 9 * kBlock) == 2U);
  host.store.files->read_ahead("a.run", contents.size() - kMiB, kMiB);
  BOOST_TEST(read(contents.size() - kMiB, kMiB) == 0U);
}

BOOST_AUTO_TEST_CASE(a_scan_in_small_reads_takes_few_requests) {
  std::uint64_t requests = 0;
  for (std::uint64_t offset = 0; offset + 16 * kKiB < contents.size(); offset += 16 * kKiB)
    requests += read(offset, 16 * kKiB);
  BOOST_TEST(requests < 20U);
}

BOOST_AUTO_TEST_CASE(a_prefetch_takes_large_pieces_and_no_byte_twice_and_at_most_half_the_cache) {
  const auto received = [&] { return bucket->counts().received_bytes; };
  const std::uint64_t gets_before = gets();
  const std::uint64_t bytes_before = received();
  read(3 * kMiB, 10);
  host.store.files->prefetch("a.run", 0, contents.size());
  BOOST_TEST(read(0, contents.size()) == 0U);
  BOOST_TEST(gets() - gets_before == 9U);
  BOOST_TEST(received() - bytes_before == contents.size());

  restart_with(10 * kMiB);
  host.store.files->prefetch("a.run", 0, contents.size());
  BOOST_TEST(host.store.bucket->cached_bytes() == 5 * kMiB);
}

BOOST_AUTO_TEST_CASE(a_prefetch_ends_at_its_first_failure_and_a_read_then_fetches_its_whole_piece) {
  answer_all(Fate::refused);
  const std::uint64_t before = gets();
  host.store.files->prefetch("a.run", 0, contents.size());
  BOOST_TEST(gets() - before == 1U);
  answer_all(Fate::served);
  BOOST_TEST(read(5 * kMiB, 10) == 1U);
  BOOST_TEST(read(4 * kMiB, 2 * kMiB) == 0U);
  BOOST_TEST(host.store.bucket->cached_bytes() == 2 * kMiB);
}

BOOST_AUTO_TEST_CASE(reads_are_right_and_the_cache_keeps_its_bound_at_any_size) {
  sim::Random& random = world.random();
  for (const std::uint64_t limit : {0UL, 100 * kKiB, kMiB, 9 * kMiB}) {
    restart_with(limit);
    for (int count = 0; count < 150; ++count) {
      const std::size_t size = 1 + random.below(random.one_in(8) ? 2 * kMiB : 9000);
      const std::uint64_t offset = random.below(contents.size() - size + 1);
      if (random.one_in(3)) host.store.files->read_ahead("a.run", offset, size);
      if (random.one_in(5)) host.store.files->prefetch("a.run", offset / 2, size);
      read(offset, size);
      if (random.one_in(10)) {
        must(host.write(fmt::format("{}.run", count), Bytes(random.below(400 * kKiB), 'x')));
        must(host.upload());
      }
      std::uint64_t on_disk = 0;
      for (const std::string& path : host.disk.files_under("/dir/cache"))
        on_disk += host.disk.contents(path).size();
      BOOST_REQUIRE(on_disk <= host.store.bucket->cached_bytes());
      BOOST_REQUIRE(host.store.bucket->cached_bytes() <= limit);
    }
  }
}

BOOST_AUTO_TEST_CASE(a_file_written_here_is_read_without_the_bucket_after_a_restart) {
  must(host.write("b.run", "mine"));
  must(host.upload());
  answer_all(Fate::refused);
  restart_with(kGiB);
  BOOST_TEST(must(host.store.files->read("b.run", 0, 4)) == "mine");
  BOOST_TEST(fails_with(host.store.files->uncached().read("b.run", 0, 4), Errc::unavailable));
  BOOST_TEST(fails_with(host.store.files->read("a.run", 0, 4), Errc::unavailable));
  answer_all(Fate::served);
  BOOST_TEST(read(0, 4) == 1U);
}

BOOST_AUTO_TEST_CASE(a_full_broken_or_deleted_cache_only_costs_requests) {
  must(host.write("b.run", "mine"));
  must(host.upload());
  read(0, 10);
  host.disk.fail_under("/dir/cache", Errc::no_space);
  read(kMiB, 10);
  host.disk.fail_under("/dir/cache", Errc::io);
  read(0, 10);
  host.disk.heal();
  host.disk.destroy("/dir/cache");
  BOOST_TEST(must(host.store.files->read("b.run", 0, 4)) == "mine");
  read(2 * kMiB, 10);
}

BOOST_AUTO_TEST_CASE(a_read_only_disk_serves_the_bucket_and_the_outbox_and_uploads_once_it_is_writable) {
  must(host.write("b.run", "waiting"));
  const Files before = host.read_all();
  host.store = {};
  host.disk.make_read_only();
  must(host.open());
  BOOST_CHECK(host.read_all() == before);
  BOOST_TEST(says(host.upload(), "Read-only"));
  host.disk.heal();
  must(host.upload());
  BOOST_CHECK(successor().read_all() == before);
}

BOOST_AUTO_TEST_CASE(a_full_disk_empties_the_cache) {
  read(0, kMiB);
  const auto draft = must(host.store.files->create("b.run"));
  host.disk.fail_under("/dir/outbox", Errc::no_space);
  BOOST_TEST(fails_with(draft->append(Bytes(kMiB, 'x')), Errc::no_space));
  BOOST_TEST(host.store.bucket->cached_bytes() == 0U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
