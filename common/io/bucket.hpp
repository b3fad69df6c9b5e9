#pragma once

#include <functional>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"

namespace regrow {

// The port for the objects under one prefix of an S3 bucket. Keys are relative to that prefix. A write that
// has returned is seen by every later call. Safe from any thread.
//
// Calls block, and retry transient failures for a few seconds. Errors name the object:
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

  // Counts since the bucket was opened.
  struct Counts {
    std::map<std::string, std::uint64_t> requests;  // By kind: get, put, list, delete.
    std::uint64_t retries = 0;
    std::uint64_t failures = 0;  // Calls that gave up.
    std::uint64_t sent_bytes = 0;
    std::uint64_t received_bytes = 0;
  };

  // What the bucket's versioning and lifecycle rules do to its objects.
  struct Lifecycle {
    bool keeps_removed_versions = false;  // Removed objects are kept, and no known rule frees them.
    bool expires_objects = false;         // A rule removes objects by their age.
  };

  // Gives exactly these bytes of what is being uploaded. It may be called from several threads at once.
  using Source = std::function<Result<Bytes>(std::uint64_t offset, std::size_t size)>;

  virtual ~Bucket() = default;

  // Reads exactly these bytes, of which there must be at least one. A shorter object gives corrupt.
  virtual Result<Bytes> read(const std::string& key, std::uint64_t offset, std::size_t size) = 0;
  // As read, but it does not wait, so many reads can run at once. `done` is called once, from any thread, and
  // may be called before this returns. Destroying the bucket waits for it.
  virtual void begin_read(std::string key, std::uint64_t offset, std::size_t size,
                          std::function<void(Result<Bytes>)> done) = 0;
  // All of a small object.
  virtual Result<Contents> get(const std::string& key) = 0;

  // Stores an object, of which nobody ever sees only a part. A transient failure can leave an unfinished
  // upload. The next put of a large object goes on with that upload if it has the same key and size, and
  // otherwise discards it.
  virtual Status put(const std::string& key, std::uint64_t size, const Source& source) = 0;
  // Stores the object only if it now has this version, or, with the version "", if it does not exist.
  // Otherwise it gives condition_failed. So may a write that took effect, if its answer was lost and it was
  // retried.
  virtual Status put_if(const std::string& key, ByteView bytes, const std::string& version) = 0;

  // All objects whose keys begin with `prefix`, sorted.
  virtual Result<std::vector<Object>> list(const std::string& prefix) = 0;
  // Removes any number of objects, which may be missing already. They are removed in no particular order.
  virtual Status remove(std::span<const std::string> keys) = 0;
  // Discards the unfinished uploads whose keys begin with `prefix` and are `abandoned`.
  virtual Status abort_uploads(const std::string& prefix,
                               const std::function<bool(const std::string& key)>& abandoned) = 0;

  // It knows only as much as the answers to earlier calls of `put` and `get` have shown.
  virtual Result<Lifecycle> lifecycle() = 0;
  virtual Counts counts() const = 0;
};

}  // namespace regrow
