#pragma once

#include <boost/test/unit_test.hpp>
#include <string>
#include <vector>

#include "common/s3/s3_bucket.hpp"
#include "tests/s3/rig/fault_proxy.hpp"
#include "tests/s3/rig/minio.hpp"
#include "tests/support/results.hpp"

namespace regrow::test {

using namespace std::chrono_literals;
using Fault = FaultProxy::Fault;

// A prefix of its own in a MinIO that all cases share, and a bucket that reaches it through a proxy.
struct S3Fixture {
  // Never runs out on a busy machine, and pauses little.
  static constexpr s3::Timeouts kPatient{
      .silence = 20s, .long_silence = 20s, .total = 20s, .first_pause = 1ms, .longest_pause = 8ms};
  // Gives up soon on errors, but never on a slow answer.
  static constexpr s3::Timeouts kHasty{
      .silence = 20s, .long_silence = 20s, .total = 60ms, .first_pause = 1ms, .longest_pause = 8ms};

  S3Fixture();

  std::shared_ptr<Bucket> open(const s3::Timeouts& timeouts = kPatient) const;
  std::size_t count(const std::string& method, const std::string& part = "") const;
  // The path of an object in requests.
  std::string path_of(const std::string& key) const;
  // Asks the server, not the client under test.
  bool has_upload(const std::string& key) const;
  void begin_upload(const std::string& key) const;

  Minio& minio;
  FaultProxy proxy;
  std::string prefix;
  s3::Variables variables;  // For open().
  std::shared_ptr<Bucket> bucket;
  std::shared_ptr<Bucket> direct;
};

Bytes noise(std::size_t size, unsigned seed = 1);
Status put(Bucket& bucket, const std::string& key, ByteView bytes);
std::vector<std::string> keys_of(Bucket& bucket, const std::string& prefix = "");

inline bool has(std::string_view text, std::string_view part) { return text.find(part) != text.npos; }

template <class T>
boost::test_tools::assertion_result fails(const Result<T>& result, Errc code, std::string_view words = "") {
  boost::test_tools::assertion_result verdict(fails_with(result, code) && has(result.error().message, words));
  verdict.message() << (result ? "it succeeded"
                               : fmt::format("error {}: {}", static_cast<int>(result.error().code),
                                             result.error().message));
  return verdict;
}

}  // namespace regrow::test
