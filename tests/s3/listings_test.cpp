#include "common/s3/workers.hpp"
#include "tests/s3/fixture.hpp"

namespace regrow::test {
namespace {

BOOST_FIXTURE_TEST_SUITE(listings, S3Fixture)

using Keys = std::vector<std::string>;

const auto kAll = [](const std::string&) { return true; };

BOOST_AUTO_TEST_CASE(over_1000_objects_are_listed_in_pages_and_removed_in_batches) {
  Keys keys;
  for (int i = 0; i < 1005; ++i) keys.push_back(fmt::format("runs/{:04} +.run", i));
  must(s3::Workers().for_each(keys.size(), 8, [&](std::size_t i) { return put(*direct, keys[i], "x"); }));
  must(put(*direct, "runt", "kept"));

  proxy.inject(FaultProxy::matching("GET", "continuation-token="), Fault::cut_answer(300));
  BOOST_TEST((keys_of(*bucket, "runs/") == keys));
  BOOST_TEST(count("GET", "encoding-type=url") == 3U);

  keys.emplace_back("missing");
  must(bucket->remove(keys));
  BOOST_TEST(count("POST", "delete=") == 2U);
  BOOST_TEST(keys_of(*direct) == Keys{"runt"});
}

BOOST_AUTO_TEST_CASE(odd_characters_survive_in_prefixes_and_keys) {
  prefix += "/a b+c%20d=é&<'>";
  bucket = open();
  Keys keys{"a b", "a+b", "a%2Bb", "100%", "k=v&x", "日本語/ü", "<&\"'>", "q?#", "~*(!),;:@$"};
  std::sort(keys.begin(), keys.end());
  for (const std::string& key : keys) must(put(*bucket, key, key));
  BOOST_TEST(keys_of(*bucket) == keys);
  for (const std::string& key : keys) {
    BOOST_TEST(must(bucket->read(key, 0, key.size())) == key);
    BOOST_TEST(must(bucket->list(key)).at(0).size == key.size());
  }
  must(put(*bucket, "in parts +%=é", noise(16 * kMiB + 1)));
  must(bucket->remove(Keys{"in parts +%=é"}));
  must(bucket->remove(keys));
  BOOST_TEST(keys_of(*direct).empty());
}

BOOST_AUTO_TEST_CASE(a_prefix_sees_neither_its_neighbours_nor_its_folder_object) {
  must(put(*minio.bucket(prefix + "0"), "a", "x"));
  BOOST_TEST_REQUIRE(minio.request("PUT", path_of("")).status == 200);
  BOOST_TEST(keys_of(*bucket).empty());
  BOOST_TEST(keys_of(*minio.bucket(""), prefix + "0/") == Keys{prefix + "0/a"});
}

BOOST_AUTO_TEST_CASE(nothing_else_passes_for_an_empty_listing) {
  const auto hasty = open(kHasty);
  const auto listing = [](const std::string& inside) {
    return Fault::answer(200, "<ListBucketResult>" + inside + "</ListBucketResult>");
  };
  for (const Fault& fault : {
           Fault::answer(200, ""),
           Fault::answer(200, "<html>Welcome</html>"),
           Fault::answer(200, "<ListAllMyBucketsResult/>"),
           Fault::answer(200, "<ListBucketResult><IsTruncated>false</IsTruncated>"),
           Fault::answer(404, ""),
           Fault::error(404, "NoSuchKey"),
           Fault::error(200, "InternalError"),
           listing(""),
           listing("<IsTruncated>true</IsTruncated>"),
           listing("<IsTruncated>true</IsTruncated><NextContinuationToken>same</NextContinuationToken>"),
           listing("<IsTruncated>false</IsTruncated><Contents><Key>elsewhere</Key><Size>1</Size></Contents>"),
       }) {
    proxy.clear_faults();
    proxy.inject(FaultProxy::matching("GET"), fault, FaultProxy::kAlways);
    BOOST_TEST_INFO(fault.body);
    BOOST_TEST(fails(hasty->list(""), Errc::unavailable));
  }
  proxy.clear_faults();
  proxy.inject(FaultProxy::matching("GET"), listing(std::string(16 * kMiB, ' ')));
  BOOST_TEST(fails(bucket->list(""), Errc::too_large));
}

BOOST_AUTO_TEST_CASE(one_key_is_removed_by_a_delete) {
  must(put(*direct, "a", "x"));
  must(bucket->remove({}));
  must(bucket->remove(Keys{"a"}));
  must(bucket->remove(Keys{"a"}));
  BOOST_TEST(count("") == 2U);
  BOOST_TEST(count("DELETE") == 2U);
  BOOST_TEST(keys_of(*direct).empty());
}

BOOST_AUTO_TEST_CASE(errors_inside_a_200_fail_a_removal_or_are_retried) {
  const Keys keys{"a", "b"};
  for (const std::string& key : keys) must(put(*direct, key, "x"));
  const auto post = FaultProxy::matching("POST");
  const auto for_one_key = [](const std::string& code) {
    return Fault::answer(200,
                         "<DeleteResult><Error><Key>a</Key><Code>" + code + "</Code></Error></DeleteResult>");
  };
  proxy.inject(post, for_one_key("AccessDenied"));
  BOOST_TEST(fails(bucket->remove(keys), Errc::denied, "AccessDenied"));
  proxy.inject(post, for_one_key("NoSuchKey"));
  must(bucket->remove(keys));

  proxy.clear_requests();
  proxy.inject(post, for_one_key("InternalError"));
  proxy.inject(post, Fault::error(200, "SlowDown"));
  proxy.inject(post, Fault::answer(200, "<html/>"));
  must(bucket->remove(keys));
  BOOST_TEST(count("POST") == 4U);
  BOOST_TEST(keys_of(*direct).empty());
}

BOOST_AUTO_TEST_CASE(only_abandoned_uploads_under_the_prefix_are_aborted) {
  for (const char* key : {"old1", "old1", "old%20%2B%25", "old-busy", "other"}) begin_upload(key);
  std::set<std::string> asked;
  must(bucket->abort_uploads("old", [&](const std::string& key) {
    asked.insert(key);
    return key != "old-busy";
  }));
  BOOST_TEST((asked == std::set<std::string>{"old1", "old +%", "old-busy"}));
  BOOST_TEST(!has_upload("old1"));
  BOOST_TEST(!has_upload("old%20%2B%25"));
  BOOST_TEST(has_upload("old-busy"));
  BOOST_TEST(has_upload("other"));
}

BOOST_AUTO_TEST_CASE(uploads_are_listed_in_pages_as_amazon_gives_them) {
  const auto page = [&](const std::string& key, const char* is_truncated) {
    return Fault::answer(
        200, fmt::format(
                 "<ListMultipartUploadsResult><EncodingType>url</EncodingType><IsTruncated>{2}</IsTruncated>"
                 "<NextKeyMarker>{0}/{1}</NextKeyMarker><NextUploadIdMarker>id</NextUploadIdMarker>"
                 "<Upload><Key>{0}/{1}</Key><UploadId>id</UploadId></Upload></ListMultipartUploadsResult>",
                 prefix, key, is_truncated));
  };
  proxy.inject(FaultProxy::matching("GET"), page("a+b", "true"));
  proxy.inject(FaultProxy::matching("GET"), page("c", "false"));
  proxy.inject(FaultProxy::matching("GET", "prefix=&"), Fault::error(403, "AccessDenied"));
  proxy.inject(FaultProxy::matching("DELETE"), Fault::error(404, "NoSuchUpload"), 2);
  must(bucket->abort_uploads("", kAll));
  BOOST_TEST(count("GET", fmt::format("key-marker={0}%2Fa%20b&prefix={0}%2F&upload-id-marker=id&uploads=",
                                      prefix)) == 1U);
  BOOST_TEST(count("DELETE", path_of("a%20b?uploadId=id")) == 1U);
  BOOST_TEST(count("DELETE", path_of("c?uploadId=id")) == 1U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
