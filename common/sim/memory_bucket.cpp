#include "common/sim/memory_bucket.hpp"

#include "common/format/checksum.hpp"

namespace regrow::sim {
namespace {

std::string version_of(ByteView bytes) { return std::to_string(checksum(bytes, 0)); }

Failure missing(const std::string& key) { return fail(Errc::not_found, "the bucket has no {}", key); }

}  // namespace

template <class Serve>
auto MemoryBucket::request(const char* kind, const std::string& key, Serve serve) -> decltype(serve()) {
  const Fate fate = judge_ ? judge_(kind, key) : Fate::served;
  const std::lock_guard lock(mutex_);
  ++counts_.requests[kind];
  if (fate == Fate::served) return serve();
  if (fate == Fate::answer_lost) static_cast<void>(serve());
  ++counts_.failures;
  return fail(Errc::unavailable, "cannot {} {}: the bucket does not answer", kind, key);
}

Result<Bytes> MemoryBucket::read(const std::string& key, std::uint64_t offset, std::size_t size) {
  REGROW_ASSERT(size > 0);
  return request("get", key, [&]() -> Result<Bytes> {
    const auto found = objects_.find(key);
    if (found == objects_.end()) return missing(key);
    if (found->second.size() < offset + size) return fail(Errc::corrupt, "{} is too short", key);
    counts_.received_bytes += size;
    return found->second.substr(offset, size);
  });
}

void MemoryBucket::begin_read(std::string key, std::uint64_t offset, std::size_t size,
                              std::function<void(Result<Bytes>)> done) {
  done(read(key, offset, size));
}

Result<Bucket::Contents> MemoryBucket::get(const std::string& key) {
  return request("get", key, [&]() -> Result<Contents> {
    const auto found = objects_.find(key);
    if (found == objects_.end()) return missing(key);
    counts_.received_bytes += found->second.size();
    return Contents{found->second, version_of(found->second)};
  });
}

Status MemoryBucket::put(const std::string& key, std::uint64_t size, const Source& source) {
  REGROW_LET(bytes, source(0, size));
  return request("put", key, [&] {
    counts_.sent_bytes += size;
    objects_[key] = std::move(bytes);
    return Status();
  });
}

Status MemoryBucket::put_if(const std::string& key, ByteView bytes, const std::string& version) {
  return request("put", key, [&]() -> Status {
    const auto found = objects_.find(key);
    if (version != (found == objects_.end() ? "" : version_of(found->second)))
      return fail(Errc::condition_failed, "{} has changed", key);
    counts_.sent_bytes += bytes.size();
    objects_[key] = bytes;
    return {};
  });
}

Result<std::vector<Bucket::Object>> MemoryBucket::list(const std::string& prefix) {
  return request("list", prefix, [&]() -> Result<std::vector<Object>> {
    std::vector<Object> found;
    for (auto next = objects_.lower_bound(prefix); next != objects_.end() && next->first.starts_with(prefix);
         ++next) {
      found.push_back({next->first, next->second.size()});
    }
    return found;
  });
}

Status MemoryBucket::remove(std::span<const std::string> keys) {
  if (keys.empty()) return {};
  return request("delete", keys.front(), [&] {
    for (const std::string& key : keys) objects_.erase(key);
    return Status();
  });
}

// Its uploads take one step, so none is ever unfinished.
Status MemoryBucket::abort_uploads(const std::string& prefix,
                                   const std::function<bool(const std::string&)>& /*abandoned*/) {
  return request("list", prefix, [] { return Status(); });
}

Bucket::Counts MemoryBucket::counts() const {
  const std::lock_guard lock(mutex_);
  return counts_;
}

}  // namespace regrow::sim
