#include "tests/s3/fixture.hpp"

#include <random>

namespace regrow::test {
namespace {

Minio& shared_minio() {
  static Minio minio;
  return minio;
}

}  // namespace

S3Fixture::S3Fixture()
    : minio(shared_minio()),
      proxy(minio.port()),
      prefix(fmt::format("case{}", boost::unit_test::framework::current_test_case().p_id.get())),
      variables(minio.variables(proxy.endpoint())),
      bucket(open()),
      direct(minio.bucket(prefix)) {}

std::shared_ptr<Bucket> S3Fixture::open(const s3::Timeouts& timeouts) const {
  return must(s3::open_bucket({.url = Minio::url(prefix)}, {variables, timeouts}));
}

std::size_t S3Fixture::count(const std::string& method, const std::string& part) const {
  return proxy.requests(FaultProxy::matching(method, part)).size();
}

std::string S3Fixture::path_of(const std::string& key) const {
  return fmt::format("/{}/{}/{}", Minio::kBucket, prefix, key);
}

bool S3Fixture::has_upload(const std::string& key) const {
  const Minio::Reply reply =
      minio.request("GET", fmt::format("/{}?prefix={}%2F{}&uploads=", Minio::kBucket, prefix, key));
  BOOST_TEST_REQUIRE(reply.status == 200);
  return has(reply.body, "<Upload>");
}

void S3Fixture::begin_upload(const std::string& key) const {
  BOOST_TEST_REQUIRE(minio.request("POST", path_of(key) + "?uploads=").status == 200);
}

Bytes noise(std::size_t size, unsigned seed) {
  // A prime, so that no two parts or ranges are alike.
  constexpr std::size_t kPeriod = 65'521;
  std::minstd_rand random(seed);
  Bytes period(kPeriod, '\0');
  for (char& byte : period) byte = static_cast<char>(random() >> 8);
  Bytes bytes;
  while (bytes.size() < size) bytes.append(period, 0, size - bytes.size());
  return bytes;
}

Status put(Bucket& bucket, const std::string& key, ByteView bytes) {
  return bucket.put(key, bytes.size(), [&](std::uint64_t offset, std::size_t size) {
    return Bytes(bytes.substr(offset, size));
  });
}

std::vector<std::string> keys_of(Bucket& bucket, const std::string& prefix) {
  std::vector<std::string> keys;
  for (const Bucket::Object& object : must(bucket.list(prefix))) keys.push_back(object.key);
  return keys;
}

}  // namespace regrow::test
