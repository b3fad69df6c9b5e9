#include "common/base/text_file.hpp"
#include "common/s3/base/endpoint.hpp"
#include "common/s3/s3_bucket.hpp"
#include "tests/s3/fixture.hpp"
#include "tests/s3/rig/certificate.hpp"

namespace regrow::test {
namespace {

BOOST_FIXTURE_TEST_SUITE(endpoints, S3Fixture)

// Sends nothing.
std::string place_of(s3::Variables variables, const std::string& bucket = "data",
                     Addressing addressing = Addressing::automatic) {
  variables.emplace("HOME", "/dev/null");
  const s3::Endpoint endpoint = must(s3::find_endpoint(variables, bucket, addressing));
  return endpoint.origin + endpoint.path + " " + endpoint.region;
}

BOOST_AUTO_TEST_CASE(auto_puts_the_bucket_in_the_host_only_for_amazon) {
  BOOST_TEST(place_of({}) == "https://data.s3.us-east-1.amazonaws.com us-east-1");
  BOOST_TEST(place_of({}, "my.data") == "https://s3.us-east-1.amazonaws.com/my.data us-east-1");
  BOOST_TEST(place_of({}, "data", Addressing::path) == "https://s3.us-east-1.amazonaws.com/data us-east-1");
  BOOST_TEST(place_of({{"AWS_REGION", "cn-north-1"}}) ==
             "https://data.s3.cn-north-1.amazonaws.com.cn cn-north-1");
  const s3::Variables custom{{"AWS_ENDPOINT_URL", "http://Store.test:9000/"}};
  BOOST_TEST(place_of(custom) == "http://store.test:9000/data us-east-1");
  BOOST_TEST(place_of(custom, "data", Addressing::virtual_host) == "http://data.store.test:9000 us-east-1");
}

BOOST_AUTO_TEST_CASE(variables_win_over_the_profile) {
  const std::string config = minio.folder() / prefix;
  must(save_text(config,
                 "[default]\nregion = r0\nendpoint_url = http://default.test\n"
                 "; a comment\n[profile  work]  # another\nregion=r1\nendpoint_url = "
                 "http://work.test\nservices = mine\ns3 =\n  region = nested\n"
                 "[services mine]\nsqs =\n  endpoint_url = http://sqs.test\ns3 =\n  endpoint_url = "
                 "http://service.test\n"));
  s3::Variables given{{"AWS_CONFIG_FILE", config}, {"AWS_REGION", ""}};
  BOOST_TEST(place_of(given) == "http://default.test/data r0");
  given["AWS_PROFILE"] = "work";
  BOOST_TEST(place_of(given) == "http://service.test/data r1");
  given["AWS_DEFAULT_REGION"] = "r2";
  given["AWS_ENDPOINT_URL"] = "http://all.test";
  BOOST_TEST(place_of(given) == "http://all.test/data r2");
  given["AWS_REGION"] = "r3";
  given["AWS_ENDPOINT_URL_S3"] = "https://s3.test/base";
  BOOST_TEST(place_of(given) == "https://s3.test/base/data r3");
}

BOOST_AUTO_TEST_CASE(bad_settings_are_refused_when_it_opens) {
  const auto open_with = [&](const s3::Variables& changes, Addressing addressing = Addressing::automatic) {
    s3::Variables given = changes;
    given.insert(variables.begin(), variables.end());
    return s3::open_bucket({.url = Minio::url(prefix), .addressing = addressing}, {given});
  };
  for (const char* url : {"localhost:9000", "ftp://localhost", "file:///tmp", "http://", "http://localhost:x",
                          "http://localhost?hunter2", "http://local host", "http://me:hunter2@localhost"}) {
    const auto opened = open_with({{"AWS_ENDPOINT_URL", url}});
    BOOST_TEST_REQUIRE(fails(opened, Errc::invalid_argument, "AWS_ENDPOINT_URL"));
    BOOST_TEST(!has(opened.error().message, "hunter2"));
  }
  BOOST_TEST(fails(open_with({{"AWS_REGION", "eu/west"}}), Errc::invalid_argument, "AWS_REGION"));
  BOOST_TEST(fails(open_with({{"AWS_PROFILE", "typo"}}), Errc::invalid_argument, "'typo'"));
  BOOST_TEST(fails(open_with({}, Addressing::virtual_host), Errc::invalid_argument, "IP address"));
  BOOST_TEST(fails(open_with({{"AWS_ENDPOINT_URL", "https://localhost"}, {"AWS_CA_BUNDLE", "/dev/null/ca"}}),
                   Errc::invalid_argument, "AWS_CA_BUNDLE"));
  BOOST_TEST(proxy.connections() == 0U);
}

BOOST_AUTO_TEST_CASE(both_styles_reach_the_same_objects) {
  must(put(*bucket, "a", "by path"));
  BOOST_TEST(proxy.requests().at(0).target == path_of("a"));

  variables["AWS_ENDPOINT_URL"] = fmt::format("http://localhost:{}", proxy.port());
  const auto by_host = must(s3::open_bucket(
      {.url = Minio::url(prefix), .addressing = Addressing::virtual_host}, {variables, kPatient}));
  BOOST_TEST(must(by_host->get("a")).bytes == "by path");
  BOOST_TEST(proxy.requests().at(1).target == "/" + prefix + "/a");
  BOOST_TEST(has(proxy.requests().at(1).head, fmt::format("Host: {}.localhost:", Minio::kBucket)));
  must(put(*by_host, "b", "by host"));
  const std::vector<std::string> keys = keys_of(*by_host);
  BOOST_TEST(keys.size() == 2U);
  must(by_host->remove(keys));
  BOOST_TEST(keys_of(*direct).empty());
}

BOOST_AUTO_TEST_CASE(a_wrong_region_names_the_right_one) {
  variables["AWS_REGION"] = "us-west-2";
  const std::string advice = fmt::format("set AWS_REGION to {}", Minio::kRegion);
  BOOST_TEST(fails(open()->get("a"), Errc::invalid_argument, advice));
  BOOST_TEST(fails(open()->list(""), Errc::invalid_argument, advice));
}

BOOST_AUTO_TEST_CASE(it_reads_the_process_variables_and_reaches_loopback_past_a_proxy) {
  const FaultProxy unwanted(minio.port());
  minio.use(proxy.endpoint());
  ::setenv("http_proxy", unwanted.endpoint().c_str(), 1);
  ::unsetenv("no_proxy");
  ::unsetenv("NO_PROXY");
  const Status written = put(*must(s3::open_bucket({.url = Minio::url(prefix)})), "a", "x");
  ::unsetenv("http_proxy");
  must(written);
  BOOST_TEST(count("PUT") >= 1U);
  BOOST_TEST(unwanted.connections() == 0U);
}

BOOST_AUTO_TEST_CASE(tls_needs_a_trusted_certificate_for_that_host) {
  const Minio secure(Minio::Transport::tls);
  variables = secure.variables(secure.endpoint());
  const Bytes bytes = noise(2 * kMiB);
  must(put(*open(), "a", bytes));
  BOOST_TEST((must(open()->read("a", 0, bytes.size())) == bytes));

  variables["AWS_ENDPOINT_URL"] = fmt::format("https://localhost:{}", secure.port());
  BOOST_TEST(fails(open()->get("a"), Errc::denied, "certificate"));
  variables["AWS_ENDPOINT_URL"] = secure.endpoint();

  variables.erase("AWS_CA_BUNDLE");
  BOOST_TEST(fails(open()->get("a"), Errc::denied, "AWS_CA_BUNDLE"));

  variables["AWS_CONFIG_FILE"] = secure.folder() / "config";
  must(save_text(variables["AWS_CONFIG_FILE"], "[default]\nca_bundle = " + secure.certificate_file()));
  BOOST_TEST(keys_of(*open()).size() == 1U);

  variables["AWS_CA_BUNDLE"] = secure.folder() / "other.crt";
  write_certificate(variables["AWS_CA_BUNDLE"], secure.folder() / "other.key");
  BOOST_TEST(fails(open()->get("a"), Errc::denied, "certificate"));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
