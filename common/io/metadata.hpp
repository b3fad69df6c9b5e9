#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"

namespace regrow {

inline constexpr std::size_t kMaxMetadataKeyBytes = 511;

inline Status check_metadata_key(ByteView key) {
  if (!key.empty() && key.size() <= kMaxMetadataKeyBytes) return {};
  return fail(Errc::invalid_argument, "a metadata key has {} bytes, not 1 to {}", key.size(),
              kMaxMetadataKeyBytes);
}

// The port for a small ordered map that is changed atomically and durably: LMDB, in production. Keys have 1
// to 511 bytes. Calls block, and are safe from any thread.
class Metadata {
 public:
  struct Change {
    Bytes key;
    std::optional<Bytes> value;  // None erases the key.
  };

  virtual ~Metadata() = default;

  virtual Result<std::optional<Bytes>> get(ByteView key) = 0;
  // The entries whose keys begin with `prefix`, in order.
  virtual Result<std::vector<std::pair<Bytes, Bytes>>> scan(ByteView prefix) = 0;
  virtual Status commit(const std::vector<Change>& changes) = 0;
};

}  // namespace regrow
