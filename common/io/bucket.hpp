#pragma once

#include <functional>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"

namespace regrow {

// The objects under one prefix of an S3 bucket. Keys are relative to that prefix. A write that has returned
// is seen by every later call. Safe from any thread.
//
// Calls block, and retry what may pass for a few seconds. Errors name the object:
//   unavailable       the bucket does not answer, or does not know the request; a write may yet take effect
//   denied            it refuses the credentials, or its certificate is not trusted
//   invalid_argument  there is no such bucket
//   not_found         there is no such object
class Bucket {
 public:
  struct Object {
    std::string key;
    std::uint64_t size = 0;
  };

  struct Contents {
    Bytes bytes;
    std::string version;  // Changes with the bytes.
  };

  // Since it was opened.
  struct Counts {
    std::map<std::string, std::uint64_t> requests;  // By kind: get, put, list, delete.
    std::uint64_t retries = 0;
    std::uint64_t failures = 0;  // Calls that gave up.
    std::uint64_t sent_bytes = 0;
    std::uint64_t received_bytes = 0;
  };

  // What the server does to the objects by itself.
  struct Habits {
    bool hoards_versions = false;  // It keeps what is removed, and no rule is known that ever frees that.
    bool expires_objects = false;  // A rule removes objects by their age.
  };

  // Gives exactly these bytes of what is being uploaded. It may be called from several threads at once.
  using Source = std::function<Result<Bytes>(std::uint64_t offset, std::size_t size)>;

  virtual ~Bucket() = default;

  // Exactly these bytes, at least one. A shorter object gives corrupt.
  virtual Result<Bytes> read(const std::string& key, std::uint64_t offset, std::size_t size) = 0;
  // The same, beside other reads and without waiting. `done` is called once, from any thread, and may be
  // called before this returns. Destroying the bucket waits for it.
  virtual void begin_read(std::string key, std::uint64_t offset, std::size_t size,
                          std::function<void(Result<Bytes>)> done) = 0;
  // All of a small object.
  virtual Result<Contents> get(const std::string& key) = 0;

  // Nobody sees a part of it. A failure that may pass can leave an unfinished upload. The next put of a
  // large object goes on with that upload if it has the same key and size, and otherwise discards it.
  virtual Status put(const std::string& key, std::uint64_t size, const Source& source) = 0;
  // Only if the object has this version, or with "" if there is none; otherwise condition_failed. That may
  // also be the answer to a retry of a write that took effect.
  virtual Status put_if(const std::string& key, ByteView bytes, const std::string& version) = 0;

  // All whose keys begin with `prefix`, sorted.
  virtual Result<std::vector<Object>> list(const std::string& prefix) = 0;
  // Any number of them, which may be missing. They go in no particular order.
  virtual Status remove(std::span<const std::string> keys) = 0;
  // Discards the unfinished uploads whose keys begin with `prefix` and are `abandoned`.
  virtual Status abort_uploads(const std::string& prefix,
                               const std::function<bool(const std::string& key)>& abandoned) = 0;

  // As far as the answers to earlier calls of `put` and `get` have shown.
  virtual Result<Habits> habits() = 0;
  virtual Counts counts() const = 0;
};

}  // namespace regrow
