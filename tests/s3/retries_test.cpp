#include <netinet/in.h>
#include <unistd.h>

#include "tests/s3/fixture.hpp"

namespace regrow::test {
namespace {

BOOST_FIXTURE_TEST_SUITE(retries, S3Fixture)

const FaultProxy::Match kAny = FaultProxy::matching("");

BOOST_AUTO_TEST_CASE(what_may_pass_is_tried_again_and_counted) {
  const std::vector<Fault> faults{Fault::error(500, "InternalError"),
                                  Fault::error(503, "SlowDown"),
                                  Fault::answer(502, "<html>Bad Gateway</html>"),
                                  Fault::answer(429, ""),
                                  Fault::error(400, "RequestTimeout"),
                                  Fault::cut_before(),
                                  Fault::cut_after()};
  const auto troubled = [&]() -> Bucket& {
    for (const Fault& fault : faults) proxy.inject(kAny, fault);
    return *bucket;
  };
  must(put(troubled(), "a", "bytes"));
  BOOST_TEST(must(troubled().read("a", 1, 3)) == "yte");
  BOOST_TEST(keys_of(troubled()).size() == 1U);
  must(troubled().remove(std::vector<std::string>{"a"}));

  const Bucket::Counts counts = bucket->counts();
  BOOST_TEST((counts.requests ==
              std::map<std::string, std::uint64_t>{{"get", 8}, {"put", 8}, {"list", 8}, {"delete", 8}}));
  BOOST_TEST(count("") == 32U);
  BOOST_TEST(counts.retries == 28U);
  BOOST_TEST(counts.failures == 0U);
  BOOST_TEST(counts.sent_bytes >= 5U * 7);
}

BOOST_AUTO_TEST_CASE(what_cannot_pass_is_tried_once) {
  proxy.inject(kAny, Fault::error(403, "AccessDenied"));
  BOOST_TEST(fails(bucket->get("a"), Errc::denied, "AccessDenied"));
  proxy.inject(kAny, Fault::error(501, "NotImplemented", "no conditions here"));
  BOOST_TEST(
      fails(bucket->put_if("a", "x", ""), Errc::unavailable, "501 NotImplemented: no conditions here"));
  BOOST_TEST(count("") == 2U);
  BOOST_TEST(bucket->counts().failures == 2U);
}

BOOST_AUTO_TEST_CASE(pauses_grow_until_patience_ends) {
  proxy.inject(kAny, Fault::error(503, "SlowDown"), FaultProxy::kAlways);
  bucket = open({.silence = 20s, .total = 300ms, .first_pause = 10ms});
  const auto start = s3::Clock::now();
  BOOST_TEST(fails(bucket->get("a"), Errc::unavailable, "503 SlowDown"));
  BOOST_TEST((s3::Clock::now() - start >= 300ms));
  // At their shortest, the pauses are 5, 10, 20, 40, 80 and 160 ms.
  BOOST_TEST(count("") <= 7U);
  BOOST_TEST(bucket->counts().failures == 1U);
}

BOOST_AUTO_TEST_CASE(an_outage_gives_unavailable_and_then_passes) {
  must(put(*direct, "a", "x"));
  const Bytes large = noise(8 * kMiB);
  for (const auto outage : {FaultProxy::Outage::refuse, FaultProxy::Outage::hang}) {
    // The long silence is for other requests. Waiting for it here would stop the test.
    bucket = open({.silence = 100ms, .long_silence = 1h, .total = 150ms});
    const auto recovers = [&] {
      for (int tries = 0; tries < 200; ++tries) {
        if (bucket->get("a")) return true;
      }
      return false;
    };
    BOOST_TEST(recovers());
    proxy.set_outage(outage);
    BOOST_TEST(fails(bucket->get("a"), Errc::unavailable,
                     outage == FaultProxy::Outage::hang ? "silent" : proxy.endpoint()));
    BOOST_TEST(fails(put(*bucket, "b", large), Errc::unavailable));
    BOOST_TEST(
        fails(open({.silence = 100ms, .long_silence = 100ms, .total = 150ms})->list(""), Errc::unavailable));
    proxy.set_outage(FaultProxy::Outage::none);
    BOOST_TEST(recovers());
  }
}

BOOST_AUTO_TEST_CASE(a_port_that_refuses_gives_unavailable) {
  // Still bound, so that no other program can have it.
  const int socket = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  BOOST_TEST_REQUIRE(::bind(socket, reinterpret_cast<sockaddr*>(&address), size) == 0);
  ::getsockname(socket, reinterpret_cast<sockaddr*>(&address), &size);
  variables["AWS_ENDPOINT_URL"] = fmt::format("http://127.0.0.1:{}", ntohs(address.sin_port));
  BOOST_TEST(fails(open(kHasty)->get("a"), Errc::unavailable, "connect"));
  ::close(socket);
}

BOOST_AUTO_TEST_CASE(a_hung_request_is_sent_again) {
  proxy.inject(kAny, Fault::hang());
  must(put(*open({.silence = 500ms, .total = 30s}), "a", "x"));
  BOOST_TEST(count("PUT") >= 2U);
}

BOOST_AUTO_TEST_CASE(a_slow_transfer_outlasts_the_silence_limit) {
  const Bytes bytes = noise(2 * kMiB);
  bucket = open({.silence = 600ms, .total = 5s});
  proxy.inject(kAny, Fault::slow(64 * kKiB, 35ms), FaultProxy::kAlways);
  must(put(*bucket, "a", bytes));
  BOOST_TEST((must(bucket->get("a")).bytes == bytes));
}

BOOST_AUTO_TEST_CASE(a_server_that_is_always_slow_to_store_is_given_ever_more_time) {
  bucket = open({.silence = 100ms, .total = 1ms});
  proxy.inject(FaultProxy::matching("PUT", "slow"), Fault::slow(kMiB, 500ms), FaultProxy::kAlways);
  bool is_stored = false;
  for (int calls = 0; calls < 12 && !is_stored; ++calls) {
    is_stored = put(*bucket, "slow", noise(4 * kKiB)).has_value();
    // Quick answers to smaller uploads must not undo what was learnt.
    [[maybe_unused]] const Status small = put(*bucket, "quick", "x");
  }
  BOOST_TEST(is_stored);
}

BOOST_AUTO_TEST_CASE(a_slow_listing_is_waited_for_at_once_and_ever_longer) {
  proxy.set_delay(300ms);
  must(open({.silence = 100ms, .total = 1ms})->list(""));
  BOOST_TEST(count("GET") == 1U);
  bucket = open({.silence = 100ms, .long_silence = 100ms, .total = 1ms});
  bool is_listed = false;
  for (int calls = 0; calls < 12 && !is_listed; ++calls) is_listed = bucket->list("").has_value();
  BOOST_TEST(is_listed);
}

BOOST_AUTO_TEST_CASE(a_server_that_is_always_slow_to_answer_is_given_ever_more_time) {
  must(put(*direct, "a", "x"));
  proxy.set_delay(300ms);
  BOOST_TEST(must(open({.silence = 100ms, .total = 5s})->get("a")).bytes == "x");
}

BOOST_AUTO_TEST_CASE(a_redirect_is_not_followed) {
  const FaultProxy elsewhere(minio.port());
  const std::string location = "Location: " + elsewhere.endpoint() + path_of("a") + "\r\n";
  proxy.inject(kAny, Fault::answer(307, "", location));
  BOOST_TEST(fails(bucket->get("a"), Errc::unavailable, "redirect"));
  proxy.inject(kAny, Fault::answer(301, "<Error><Code>PermanentRedirect</Code></Error>",
                                   location + "x-amz-bucket-region: ap-south-1\r\n"));
  BOOST_TEST(fails(bucket->get("a"), Errc::invalid_argument, "set AWS_REGION to ap-south-1"));
  BOOST_TEST(elsewhere.connections() == 0U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
