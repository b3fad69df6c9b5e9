#include <atomic>
#include <thread>

#include "common/s3/upload.hpp"
#include "tests/s3/fixture.hpp"

namespace regrow::test {
namespace {

BOOST_FIXTURE_TEST_SUITE(writes, S3Fixture)

constexpr std::size_t kTwoParts = 16 * kMiB + 1;
const FaultProxy::Match kComplete = FaultProxy::matching("POST", "uploadId=");

BOOST_AUTO_TEST_CASE(up_to_16_mib_is_one_request_with_a_signed_hash) {
  for (const std::size_t size : {std::size_t{0}, std::size_t{1}, 16 * kMiB}) {
    proxy.clear_requests();
    const Bytes bytes = noise(size);
    must(put(*bucket, "a", bytes));
    BOOST_TEST_REQUIRE(count("") == 1U);
    BOOST_TEST(has(proxy.requests().front().head, "x-amz-content-sha256: " + s3::sha256_hex(bytes)));
    BOOST_TEST((must(direct->get("a")).bytes == bytes));
  }
  BOOST_TEST(proxy.connections() == 1U);
}

BOOST_AUTO_TEST_CASE(a_large_body_is_sent_without_waiting_for_100_continue) {
  // The proxy never says "continue", and libcurl by itself would wait a second for that.
  proxy.inject(FaultProxy::matching("PUT"), Fault::answer(200, "", "ETag: \"e\"\r\n"), FaultProxy::kAlways);
  BOOST_TEST(put(*open({.silence = 700ms, .total = 10s}), "a", noise(2 * kMiB)).has_value());
}

BOOST_AUTO_TEST_CASE(a_larger_object_goes_in_parts_side_by_side) {
  const Bytes bytes = noise(32 * kMiB + 5);
  std::mutex mutex;
  std::condition_variable arrived;
  std::size_t asked = 0;
  must(bucket->put("a", bytes.size(), [&](std::uint64_t offset, std::size_t size) -> Result<Bytes> {
    std::unique_lock lock(mutex);
    ++asked;
    arrived.notify_all();
    if (!arrived.wait_for(lock, 20s, [&] { return asked == 3; }))
      return fail(Errc::timeout, "one part at a time");
    return bytes.substr(offset, size);
  }));
  BOOST_TEST(count("PUT", "partNumber=") == 3U);
  BOOST_TEST(bucket->counts().requests.at("put") == 5U);
  BOOST_TEST((must(direct->read("a", 0, bytes.size())) == bytes));
  BOOST_TEST(!has_upload("a"));
}

BOOST_AUTO_TEST_CASE(parts_grow_so_that_there_are_at_most_10000) {
  BOOST_TEST(s3::part_size_for(100 * kGiB) == 16 * kMiB);
  for (const std::uint64_t size :
       {160'000 * kMiB, 160'000 * kMiB + 1, 1024 * kGiB + 7, s3::kMaxObjectBytes}) {
    BOOST_TEST(s3::part_size_for(size) * 10'000 >= size);
    BOOST_TEST(s3::part_size_for(size) <= 5 * kGiB);
  }
  BOOST_TEST(fails(bucket->put("a", s3::kMaxObjectBytes + 1, {}), Errc::too_large, "5TiB"));
}

BOOST_AUTO_TEST_CASE(a_failed_part_aborts_the_upload) {
  proxy.inject(FaultProxy::matching("PUT", "partNumber=2"), Fault::error(403, "AccessDenied"));
  BOOST_TEST(fails(put(*bucket, "a", noise(kTwoParts)), Errc::denied, Minio::url(prefix) + "/a"));
  BOOST_TEST(count("DELETE", "uploadId=") == 1U);
  BOOST_TEST(!has_upload("a"));
  BOOST_TEST(keys_of(*direct).empty());
}

BOOST_AUTO_TEST_CASE(each_object_and_part_has_the_checksum_that_object_lock_demands) {
  const auto lacks_checksum = [](const FaultProxy::Request& request) {
    return request.method == "PUT" && !has(request.head, "Content-MD5: ");
  };
  proxy.inject(lacks_checksum, Fault::error(400, "InvalidRequest"), FaultProxy::kAlways);
  must(put(*bucket, "empty", ""));
  must(bucket->put_if("epoch", "1", ""));
  must(put(*bucket, "large", noise(kTwoParts)));
  BOOST_TEST(keys_of(*direct).size() == 3U);
}

// Leaves an upload of "a" that has only its first part.
void interrupt_upload(S3Fixture& fixture, const Bytes& bytes) {
  fixture.bucket = fixture.open(S3Fixture::kHasty);
  fixture.proxy.inject(FaultProxy::matching("PUT", "partNumber=2"), Fault::error(503, "SlowDown"),
                       FaultProxy::kAlways);
  for (int calls = 0; calls < 2; ++calls)
    BOOST_TEST(fails(put(*fixture.bucket, "a", bytes), Errc::unavailable, "SlowDown"));
  fixture.proxy.clear_faults();
}

BOOST_AUTO_TEST_CASE(an_interrupted_upload_goes_on_with_the_parts_that_it_lacks) {
  const Bytes bytes = noise(kTwoParts);
  interrupt_upload(*this, bytes);
  must(put(*bucket, "a", bytes));
  BOOST_TEST(count("PUT", "partNumber=1") == 1U);
  BOOST_TEST((must(direct->read("a", 0, bytes.size())) == bytes));
  BOOST_TEST(!has_upload("a"));
}

BOOST_AUTO_TEST_CASE(an_interrupted_upload_lends_no_part_to_other_bytes) {
  interrupt_upload(*this, noise(kTwoParts, 1));
  const Bytes other = noise(kTwoParts, 2);
  must(put(*bucket, "a", other));
  BOOST_TEST((must(direct->read("a", 0, other.size())) == other));
}

BOOST_AUTO_TEST_CASE(an_interrupted_upload_is_discarded_for_another_or_begun_anew_if_it_is_gone) {
  const Bytes bytes = noise(kTwoParts);
  interrupt_upload(*this, bytes);
  must(put(*bucket, "b", bytes));
  BOOST_TEST(!has_upload("a"));

  interrupt_upload(*this, bytes);
  must(direct->abort_uploads("", [](const std::string&) { return true; }));
  BOOST_TEST(fails(put(*bucket, "a", bytes), Errc::unavailable, "NoSuchUpload"));
  must(put(*bucket, "a", bytes));
  BOOST_TEST((must(direct->read("a", 0, bytes.size())) == bytes));
}

BOOST_AUTO_TEST_CASE(a_failed_source_aborts_the_upload_and_is_asked_for_little_more) {
  std::atomic<unsigned> asked = 0;
  const auto source = [&](std::uint64_t, std::size_t) -> Result<Bytes> {
    ++asked;
    return fail(Errc::io, "the disk is gone");
  };
  BOOST_TEST(fails(bucket->put("a", kGiB, source), Errc::io, "the disk is gone"));
  BOOST_TEST(asked <= 4U);
  BOOST_TEST(count("POST", "uploads=") == 1U);
  BOOST_TEST(!has_upload("a"));
  BOOST_TEST(
      fails(bucket->put("a", 5, [](std::uint64_t, std::size_t) { return Bytes("abc"); }), Errc::internal));
  BOOST_TEST(keys_of(*direct).empty());
}

BOOST_AUTO_TEST_CASE(an_error_inside_a_200_is_retried_if_it_may_pass) {
  proxy.inject(kComplete, Fault::error(200, "InternalError"));
  proxy.inject(kComplete, Fault::answer(200, "   \n"));
  must(put(*bucket, "a", noise(kTwoParts)));
  BOOST_TEST(proxy.requests(kComplete).size() == 3U);
  BOOST_TEST(must(direct->list("a")).at(0).size == kTwoParts);
}

BOOST_AUTO_TEST_CASE(any_other_error_inside_a_200_fails_and_aborts) {
  proxy.inject(kComplete, Fault::error(200, "InvalidPart"));
  BOOST_TEST(fails(put(*bucket, "a", noise(kTwoParts)), Errc::unavailable, "InvalidPart"));
  BOOST_TEST(!has_upload("a"));
  BOOST_TEST(keys_of(*direct).empty());
}

BOOST_AUTO_TEST_CASE(lost_answers_at_each_step_end_well_and_leave_no_upload) {
  proxy.inject(FaultProxy::matching("POST", "uploads="), Fault::cut_after());
  proxy.inject(FaultProxy::matching("PUT", "partNumber=2"), Fault::cut_after());
  proxy.inject(kComplete, Fault::cut_after());
  const Bytes bytes = noise(kTwoParts);
  must(put(*bucket, "a", bytes));
  BOOST_TEST(count("POST", "uploads=") == 2U);
  BOOST_TEST(proxy.requests(kComplete).size() == 2U);
  BOOST_TEST((must(direct->read("a", 0, bytes.size())) == bytes));
  BOOST_TEST(!has_upload("a"));
}

BOOST_AUTO_TEST_CASE(an_older_object_does_not_pass_for_an_upload_that_was_aborted) {
  must(put(*direct, "a", noise(kTwoParts, 1)));
  proxy.inject(kComplete, Fault::cut_before());
  proxy.inject(kComplete, Fault::error(404, "NoSuchUpload"));
  BOOST_TEST(fails(put(*bucket, "a", noise(kTwoParts, 2)), Errc::unavailable, "NoSuchUpload"));
}

BOOST_AUTO_TEST_CASE(a_slow_complete_goes_on) {
  proxy.inject(kComplete, Fault::slow(kMiB, 900ms));
  must(put(*open({.silence = 700ms, .total = 30s}), "a", noise(kTwoParts)));
  BOOST_TEST(proxy.requests(kComplete).size() == 1U);
}

BOOST_AUTO_TEST_CASE(a_complete_that_fails_after_long_work_is_still_retried) {
  const auto after_a_while = [&](const FaultProxy::Request& request) {
    if (kComplete(request)) std::this_thread::sleep_for(2 * kHasty.total);
    return kComplete(request);
  };
  proxy.inject(after_a_while, Fault::error(200, "InternalError"));
  must(put(*open(kHasty), "a", noise(kTwoParts)));
  BOOST_TEST(proxy.requests(kComplete).size() == 2U);
}

BOOST_AUTO_TEST_CASE(a_200_from_something_else_is_not_a_write) {
  proxy.inject(FaultProxy::matching(""), Fault::answer(200, "<html>Welcome</html>"), FaultProxy::kAlways);
  const auto hasty = open(kHasty);
  BOOST_TEST(fails(put(*hasty, "a", "bytes"), Errc::unavailable, "no ETag"));
  BOOST_TEST(fails(put(*hasty, "a", noise(kTwoParts)), Errc::unavailable, "no UploadId"));
  BOOST_TEST(fails(hasty->put_if("a", "bytes", ""), Errc::unavailable, "no ETag"));
}

BOOST_AUTO_TEST_CASE(a_conditional_write_needs_the_version) {
  BOOST_TEST(
      fails(bucket->put_if("epoch", "0", "\"0123456789abcdef0123456789abcdef\""), Errc::condition_failed));
  BOOST_TEST(keys_of(*direct).empty());
  must(bucket->put_if("epoch", "1", ""));
  BOOST_TEST(fails(bucket->put_if("epoch", "x", ""), Errc::condition_failed));
  const std::string first = must(bucket->get("epoch")).version;
  must(bucket->put_if("epoch", "2", first));
  BOOST_TEST(fails(bucket->put_if("epoch", "x", first), Errc::condition_failed));
  BOOST_TEST(must(direct->get("epoch")).bytes == "2");
  BOOST_TEST(bucket->counts().failures == 0U);
}

BOOST_AUTO_TEST_CASE(a_server_that_refuses_an_etag_in_quotes_gets_it_bare_and_still_judges_it) {
  const auto is_quoted = [](const FaultProxy::Request& request) { return has(request.head, "If-Match: \""); };
  proxy.inject(is_quoted, Fault::error(412, "PreconditionFailed"), FaultProxy::kAlways);
  must(bucket->put_if("epoch", "1", ""));
  const std::string first = must(bucket->get("epoch")).version;
  must(bucket->put_if("epoch", "2", first));
  BOOST_TEST(fails(bucket->put_if("epoch", "x", first), Errc::condition_failed, "412"));
  BOOST_TEST(must(direct->get("epoch")).bytes == "2");
  BOOST_TEST(proxy.requests(is_quoted).size() == 1U);
}

BOOST_AUTO_TEST_CASE(the_server_refuses_a_write_that_is_overtaken_on_its_way) {
  must(direct->put_if("epoch", "1", ""));
  const auto overtake = [&](const FaultProxy::Request& request) {
    return request.method == "PUT" && !put(*direct, "epoch", "rival");
  };
  proxy.inject(overtake, Fault::cut_before());
  BOOST_TEST(
      fails(bucket->put_if("epoch", "2", must(direct->get("epoch")).version), Errc::condition_failed, "412"));
  BOOST_TEST(must(direct->get("epoch")).bytes == "rival");
}

BOOST_AUTO_TEST_CASE(of_racing_conditional_writes_one_wins) {
  std::string version;
  for (int round = 0; round < 5; ++round) {
    std::vector<Status> results(8);
    std::vector<std::jthread> writers;
    writers.reserve(results.size());
    for (std::size_t i = 0; i < results.size(); ++i) {
      writers.emplace_back(
          [&, i] { results[i] = bucket->put_if("epoch", fmt::format("{} {}", round, i), version); });
    }
    writers.clear();
    const Bucket::Contents now = must(direct->get("epoch"));
    for (std::size_t i = 0; i < results.size(); ++i) {
      const bool has_won = now.bytes == fmt::format("{} {}", round, i);
      BOOST_TEST((has_won ? results[i].has_value() : fails_with(results[i], Errc::condition_failed)));
    }
    version = now.version;
  }
}

BOOST_AUTO_TEST_CASE(a_conflict_is_retried_and_a_vanished_object_fails_the_condition) {
  proxy.inject(FaultProxy::matching("PUT"), Fault::error(409, "ConditionalRequestConflict"), 2);
  must(bucket->put_if("epoch", "1", ""));
  BOOST_TEST(count("PUT") == 3U);
  proxy.inject(FaultProxy::matching("PUT"), Fault::error(404, "NoSuchKey"));
  BOOST_TEST(fails(bucket->put_if("epoch", "2", must(direct->get("epoch")).version), Errc::condition_failed));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
