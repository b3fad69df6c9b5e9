#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"
#include "common/s3/base/encoding.hpp"
#include "common/s3/base/timeouts.hpp"

namespace regrow::s3 {

// What a request is counted as.
enum class Kind : std::uint8_t { get, put, list, remove };

// One HTTP request to the bucket, before it is signed.
struct Request {
  static constexpr std::size_t kSmallAnswerBytes = 64 * kKiB;

  Kind kind = Kind::get;
  std::string method;
  std::string key;  // With the prefix. Empty for the bucket itself.
  Query query;
  std::vector<std::string> headers;  // "Name: value"
  ByteView body;                     // Borrowed until the answer.
  std::string range;                 // "FIRST-LAST", or empty.
  std::size_t max_answer_bytes = kSmallAnswerBytes;
  bool is_long_work = false;  // See Timeouts::long_silence.
};

// What came of one try. It may have ended at any point.
struct Answer {
  std::string header(const std::string& name) const {
    const auto found = headers.find(name);
    return found == headers.end() ? "" : found->second;
  }
  bool is_success() const { return status >= 200 && status < 300; }

  long status = 0;
  std::map<std::string, std::string> headers;  // Their names in small letters.
  Bytes body;
  // Why the answer is not whole: unavailable for a transient failure, denied for TLS, too_large beyond
  // max_answer_bytes.
  std::optional<Error> broken;

  Clock::duration longest_silence{};
  unsigned sends = 0;  // libcurl sends again by itself if a connection that it reused turns out closed.
  std::uint64_t sent_bytes = 0;
};

}  // namespace regrow::s3
