#include "tests/s3/fixture.hpp"

namespace regrow::test {
namespace {

// A bucket of its own, since versioning cannot be undone.
struct Configured : S3Fixture {
  Configured() {
    configure("", "");
    bucket = must(s3::open_bucket({.url = fmt::format("s3://{}/shop", prefix)}, {variables, kPatient}));
  }

  void configure(const std::string& query, const std::string& body) const {
    const Minio::Reply reply = minio.request("PUT", "/" + prefix + query, body);
    BOOST_TEST_REQUIRE(reply.status == 200, reply.body);
  }

  void set_rule(const std::string& covered, const std::string& action,
                const std::string& status = "Enabled") const {
    configure("?lifecycle=",
              fmt::format("<LifecycleConfiguration><Rule><ID>r</ID><Status>{}</Status><Filter><Prefix>{}"
                          "</Prefix></Filter>{}</Rule></LifecycleConfiguration>",
                          status, covered, action));
  }

  Bucket::Lifecycle lifecycle() const {
    must(put(*bucket, "a", "x"));
    must(bucket->get("a"));
    return must(bucket->lifecycle());
  }
};

BOOST_FIXTURE_TEST_SUITE(lifecycle, Configured)

BOOST_AUTO_TEST_CASE(a_versioned_bucket_hoards_until_a_rule_frees_the_old_versions_of_the_prefix) {
  BOOST_TEST(!lifecycle().keeps_removed_versions);
  BOOST_TEST(count("GET", "lifecycle") == 0U);
  configure("?versioning=", "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>");
  BOOST_TEST(lifecycle().keeps_removed_versions);

  const std::string freeing =
      "<NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays></NoncurrentVersionExpiration>"
      "<Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>";
  set_rule("other/", freeing);
  BOOST_TEST(lifecycle().keeps_removed_versions);
  set_rule("shop/", freeing, "Disabled");
  BOOST_TEST(lifecycle().keeps_removed_versions);
  set_rule("shop/", freeing);
  BOOST_TEST(!lifecycle().keeps_removed_versions);
  BOOST_TEST(!lifecycle().expires_objects);

  proxy.inject(FaultProxy::matching("GET", "lifecycle"), Fault::error(403, "AccessDenied"));
  BOOST_TEST(lifecycle().keeps_removed_versions);
}

BOOST_AUTO_TEST_CASE(a_rule_that_expires_the_prefix_is_seen_before_it_acts) {
  set_rule("other/", "<Expiration><Days>30</Days></Expiration>");
  BOOST_TEST(!lifecycle().expires_objects);
  set_rule("shop/", "<Expiration><Days>30</Days></Expiration>");
  BOOST_TEST(lifecycle().expires_objects);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
