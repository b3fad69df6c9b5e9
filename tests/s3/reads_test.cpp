#include <atomic>
#include <future>
#include <latch>

#include "tests/s3/fixture.hpp"

namespace regrow::test {
namespace {

BOOST_FIXTURE_TEST_SUITE(reads, S3Fixture)

const FaultProxy::Match kGet = FaultProxy::matching("GET");

BOOST_AUTO_TEST_CASE(a_read_gives_exactly_its_range) {
  must(put(*direct, "a", "0123456789"));
  must(put(*direct, "empty", ""));
  BOOST_TEST(must(bucket->read("a", 0, 10)) == "0123456789");
  BOOST_TEST(must(bucket->read("a", 9, 1)) == "9");
  BOOST_TEST(fails(bucket->read("a", 9, 2), Errc::corrupt, "only 10 bytes"));
  BOOST_TEST(fails(bucket->read("a", 10, 1), Errc::corrupt));
  BOOST_TEST(fails(bucket->read("a", UINT64_MAX, 2), Errc::corrupt));
  BOOST_TEST(fails(bucket->read("empty", 0, 1), Errc::corrupt));
}

BOOST_AUTO_TEST_CASE(an_object_that_looks_like_an_error_is_only_bytes) {
  const Bytes bytes = "<Error><Code>NoSuchKey</Code></Error>";
  must(put(*bucket, "a", bytes));
  BOOST_TEST(must(bucket->get("a")).bytes == bytes);
}

BOOST_AUTO_TEST_CASE(only_no_such_key_is_not_found) {
  BOOST_TEST(fails(bucket->get("a"), Errc::not_found, Minio::url(prefix) + "/a"));
  BOOST_TEST(fails(bucket->read("a", 0, 1), Errc::not_found));
  proxy.inject(kGet, Fault::answer(404, "<html>Not Found</html>"), 2);
  BOOST_TEST(fails(bucket->get("a"), Errc::unavailable, "404"));
  BOOST_TEST(fails(bucket->read("a", 0, 1), Errc::unavailable, "404"));
  const auto missing = must(s3::open_bucket({.url = "s3://no-such-bucket/x"}, {variables, kPatient}));
  BOOST_TEST(fails(missing->get("a"), Errc::invalid_argument, "no such bucket"));
  BOOST_TEST(fails(missing->list(""), Errc::invalid_argument, "no such bucket"));
  BOOST_TEST(fails(put(*missing, "a", "x"), Errc::invalid_argument, "no such bucket"));
}

BOOST_AUTO_TEST_CASE(a_dropped_download_resumes_at_its_offset) {
  const Bytes bytes = noise(kMiB);
  must(put(*direct, "a", bytes));
  proxy.inject(kGet, Fault::cut_answer(999'990));
  BOOST_TEST((must(bucket->read("a", 100, 1'000'000)) == bytes.substr(100, 1'000'000)));
  const auto requests = proxy.requests();
  BOOST_TEST_REQUIRE(requests.size() == 2U);
  BOOST_TEST(requests[0].range == "bytes=100-1000099");
  BOOST_TEST(requests[1].range == "bytes=1000090-1000099");
  BOOST_TEST(has(requests[1].head, "If-Match: " + must(direct->get("a")).version));
  BOOST_TEST(bucket->counts().received_bytes == 1'000'000U);
}

BOOST_AUTO_TEST_CASE(a_download_that_keeps_dropping_goes_on_while_it_gains) {
  const Bytes bytes = noise(30'000);
  must(put(*direct, "a", bytes));
  proxy.inject(kGet, Fault::cut_answer(1000), FaultProxy::kAlways);
  BOOST_TEST((must(open({.silence = 20s, .total = 1ms})->read("a", 0, bytes.size())) == bytes));
  BOOST_TEST(count("GET") == 30U);
}

BOOST_AUTO_TEST_CASE(a_read_never_mixes_two_versions) {
  must(put(*direct, "a", noise(5000, 1)));
  proxy.inject(kGet, Fault::cut_answer(1000));
  const auto replace = [&](const FaultProxy::Request&) { return !put(*direct, "a", noise(5000, 2)); };
  proxy.inject(replace, Fault::cut_before());
  BOOST_TEST(fails(bucket->read("a", 0, 5000), Errc::unavailable, "replaced"));

  proxy.clear_faults();
  must(put(*direct, "b", noise(4 * kMiB + 1)));
  proxy.inject(
      [](const FaultProxy::Request& request) { return request.range == "bytes=4194304-4194304"; },
      Fault::answer(206, "x", "ETag: \"other\"\r\nContent-Range: bytes 4194304-4194304/4194305\r\n"));
  BOOST_TEST(fails(bucket->read("b", 0, 4 * kMiB + 1), Errc::unavailable, "replaced"));
}

BOOST_AUTO_TEST_CASE(a_server_that_gets_ranges_wrong_never_yields_bytes) {
  const auto hasty = open(kHasty);
  const auto read_from = [&](int status, const std::string& body, const std::string& range) {
    proxy.clear_faults();
    proxy.inject(kGet,
                 Fault::answer(status, body,
                               "ETag: \"e\"\r\n" + (range.empty() ? "" : "Content-Range: " + range + "\r\n")),
                 FaultProxy::kAlways);
    return hasty->read("a", 2, 3);
  };
  BOOST_TEST(must(read_from(206, "234", "bytes 2-4/10")) == "234");
  BOOST_TEST(fails(read_from(200, "0123456789", ""), Errc::unavailable, "ignores the Range"));
  BOOST_TEST(fails(read_from(200, noise(kMiB), ""), Errc::unavailable, "ignores the Range"));
  BOOST_TEST(fails(read_from(200, "012", ""), Errc::corrupt));
  BOOST_TEST(fails(read_from(206, "012", "bytes 0-2/10"), Errc::unavailable, "another range"));
  BOOST_TEST(fails(read_from(206, "234", ""), Errc::unavailable, "another range"));
  BOOST_TEST(fails(read_from(206, "2345", "bytes 2-4/10"), Errc::unavailable, "another range"));
  BOOST_TEST(fails(read_from(206, "", "bytes 2-4/10"), Errc::unavailable, "ends early"));
}

BOOST_AUTO_TEST_CASE(a_large_read_is_split_into_ranges_side_by_side) {
  const Bytes bytes = noise(9 * kMiB);
  must(put(*direct, "a", bytes));
  proxy.set_outage(FaultProxy::Outage::hang);
  auto read = std::async(std::launch::async, [&] { return bucket->read("a", 1, bytes.size() - 1); });
  while (count("GET") < 3 && read.wait_for(1ms) == std::future_status::timeout) {
  }
  std::set<std::string> ranges;
  for (const auto& request : proxy.requests()) ranges.insert(request.range);
  proxy.set_outage(FaultProxy::Outage::none);
  BOOST_TEST(
      (ranges == std::set<std::string>{"bytes=1-4194304", "bytes=4194305-8388608", "bytes=8388609-9437183"}));
  BOOST_TEST((must(read.get()) == bytes.substr(1)));
}

BOOST_AUTO_TEST_CASE(get_has_a_size_limit) {
  proxy.inject(kGet, Fault::answer(200, noise(16 * kMiB + 1), "ETag: \"e\"\r\n"));
  BOOST_TEST(fails(bucket->get("a"), Errc::too_large));
}

BOOST_AUTO_TEST_CASE(all_32_threads_can_wait_for_split_reads_at_once) {
  const Bytes bytes = noise(4 * kMiB + 1);
  must(put(*direct, "a", bytes));
  std::latch all_busy(32);
  std::atomic<int> right = 0;
  std::latch all_done(32);
  for (int i = 0; i < 32; ++i) {
    bucket->begin_read("a", i, 1, [&, i](const Result<Bytes>& first) {
      all_busy.arrive_and_wait();
      if (first == bytes.substr(i, 1) && bucket->read("a", 0, bytes.size()) == bytes) ++right;
      all_done.count_down();
    });
  }
  all_done.wait();
  bucket.reset();
  BOOST_TEST(right == 32);
}

BOOST_AUTO_TEST_CASE(destroying_the_bucket_waits_for_its_reads) {
  const Bytes bytes = noise(100);
  must(put(*direct, "a", bytes));
  proxy.set_delay(20ms);
  std::atomic<int> right = 0;
  for (int i = 0; i < 100; ++i) {
    bucket->begin_read("a", i, 1,
                       [&, i](const Result<Bytes>& read) { right += read == bytes.substr(i, 1) ? 1 : 0; });
  }
  bucket.reset();
  BOOST_TEST(right == 100);
  BOOST_TEST(proxy.connections() <= 33U);
}

BOOST_AUTO_TEST_CASE(a_read_may_drop_the_last_reference_to_its_bucket) {
  const auto ended = std::make_shared<std::promise<Result<Bytes>>>();
  std::promise<void> begun;
  bucket->begin_read("a", 0, 1, [this, ended, may_drop = begun.get_future().share()](Result<Bytes> read) {
    may_drop.wait();
    bucket.reset();
    ended->set_value(std::move(read));
  });
  begun.set_value();
  BOOST_TEST(fails(ended->get_future().get(), Errc::not_found));
}

BOOST_AUTO_TEST_CASE(in_an_outage_queued_reads_fail_together) {
  proxy.set_outage(FaultProxy::Outage::hang);
  std::atomic<int> unavailable = 0;
  bucket = open({.silence = 200ms, .total = 200ms});
  for (int i = 0; i < 1000; ++i) {
    bucket->begin_read("a", 0, 1, [&](const Result<Bytes>& read) {
      unavailable += fails_with(read, Errc::unavailable) ? 1 : 0;
    });
  }
  bucket.reset();
  BOOST_TEST(unavailable == 1000);
  BOOST_TEST(count("GET") < 500U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
