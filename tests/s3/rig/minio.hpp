#pragma once

#include <sys/types.h>

#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "common/io/bucket.hpp"

namespace regrow::test {

// A real MinIO on loopback, with one empty bucket. It is the `minio` on PATH, or else the one in
// build/tools/. With neither, a program that uses this class exits with 77 before its first test.
//
// With REGROW_TEST_S3=seaweedfs, SeaweedFS's `weed` stands in for MinIO, and is found in the same way. It has
// no TLS, no sessions and no region here.
//
// The server ends with this object, or with the thread that made it. Failures throw.
class Minio {
 public:
  static constexpr const char* kBucket = "regrow-test";
  static constexpr const char* kAccessKey = "RIGACCESSKEY7Q2M4X9Z";
  static constexpr const char* kSecretKey = "rig/Secret+Key0f8e1d7c2b6a3958471605zyxw";
  static constexpr const char* kRegion = "eu-north-1";

  enum class Transport { plain, tls };

  // Also calls use(endpoint()).
  explicit Minio(Transport transport = Transport::plain);
  Minio(const Minio&) = delete;
  Minio& operator=(const Minio&) = delete;
  ~Minio();

  std::uint16_t port() const { return port_; }
  pid_t pid() const { return pid_; }
  std::string endpoint() const;
  // For store.url.
  static std::string url(const std::string& prefix);
  // A temporary folder, which goes with this object.
  const std::filesystem::path& folder() const { return folder_; }
  // With TLS, the server's self-made certificate, for 127.0.0.1.
  std::string certificate_file() const;

  // The AWS_* variables that reach this server at `endpoint`, such as a FaultProxy's. They hide ~/.aws.
  std::map<std::string, std::string> variables(const std::string& endpoint) const;
  // Makes those the only AWS_* variables of this process, and of the children that it starts from now on.
  void use(const std::string& endpoint) const;

  // The objects under url(prefix), past any proxy.
  std::shared_ptr<Bucket> bucket(const std::string& prefix) const;

  struct Reply {
    long status = 0;  // 0 without an answer.
    std::string body;
  };
  // A signed request that owes nothing to the client under test. The query must be sorted and encoded.
  Reply request(const std::string& method, const std::string& target, const std::string& body = "",
                const std::string& service = "s3") const;

 private:
  bool start();
  pid_t spawn_minio() const;
  pid_t spawn_seaweedfs();
  void stop();

  Transport transport_;
  std::filesystem::path folder_;
  std::uint16_t port_ = 0;
  pid_t pid_ = -1;
  std::vector<std::string> leftovers_;  // What the server makes outside the folder.
};

}  // namespace regrow::test
