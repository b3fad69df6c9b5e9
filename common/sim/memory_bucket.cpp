#include "common/sim/memory_bucket.hpp"

#include "common/format/checksum.hpp"

namespace regrow::sim {
namespace {

std::string version_of(ByteView bytes) { return std::to_string(checksum(bytes, 0)); }

Failure no_such_object(const std::string& key) { return fail(Errc::not_found, "the bucket has no {}", key); }

}  // namespace

std::shared_ptr<MemoryBucket> MemoryBucket::another_way() const {
  auto way = std::make_shared<MemoryBucket>();
  way->shared_ = shared_;
  return way;
}

void MemoryBucket::land_late_write(std::size_t number) {
  const std::lock_guard lock(shared_->mutex);
  static_cast<void>(shared_->late_writes.at(number)(shared_->objects));
  shared_->late_writes.erase(shared_->late_writes.begin() + static_cast<std::ptrdiff_t>(number));
  ++shared_->writes;
}

template <class Serve>
auto MemoryBucket::request(const char* kind, const std::string& key, Serve serve, const Write* if_late)
    -> decltype(serve(std::declval<Objects&>())) {
  const Fate fate = judge_ ? judge_(kind, key) : Fate::served;
  const std::lock_guard lock(shared_->mutex);
  ++counts_.requests[kind];
  if (fate == Fate::served) return serve(shared_->objects);
  if (fate == Fate::answer_lost) static_cast<void>(serve(shared_->objects));
  if (fate == Fate::late && if_late != nullptr) shared_->late_writes.push_back(*if_late);
  ++counts_.failures;
  if (fate == Fate::denied) return fail(Errc::denied, "cannot {} {}: the bucket denies it", kind, key);
  return fail(Errc::unavailable, "cannot {} {}: the bucket does not answer", kind, key);
}

Status MemoryBucket::write(const char* kind, const std::string& key, std::uint64_t size,
                           const Write& change) {
  const auto serve = [&](Objects& objects) -> Status {
    REGROW_TRY(change(objects));
    counts_.sent_bytes += size;
    ++shared_->writes;
    return {};
  };
  return request(kind, key, serve, &change);
}

Result<Bytes> MemoryBucket::read(const std::string& key, std::uint64_t offset, std::size_t size) {
  REGROW_ASSERT(size > 0);
  return request("get", key, [&](const Objects& objects) -> Result<Bytes> {
    const auto found = objects.find(key);
    if (found == objects.end()) return no_such_object(key);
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
  return request("get", key, [&](const Objects& objects) -> Result<Contents> {
    const auto found = objects.find(key);
    if (found == objects.end()) return no_such_object(key);
    counts_.received_bytes += found->second.size();
    return Contents{found->second, version_of(found->second)};
  });
}

Status MemoryBucket::put(const std::string& key, std::uint64_t size, const Source& source) {
  REGROW_LET(contents, source(0, size));
  return write("put", key, size, [key, bytes = std::move(contents)](Objects& objects) {
    objects[key] = bytes;
    return Status();
  });
}

Status MemoryBucket::put_if(const std::string& key, ByteView bytes, const std::string& version) {
  return write("put", key, bytes.size(), [key, bytes = Bytes(bytes), version](Objects& objects) -> Status {
    const auto found = objects.find(key);
    if (version != (found == objects.end() ? "" : version_of(found->second)))
      return fail(Errc::condition_failed, "{} has changed", key);
    objects[key] = bytes;
    return {};
  });
}

Result<std::vector<Bucket::Object>> MemoryBucket::list(const std::string& prefix) {
  return request("list", prefix, [&](const Objects& objects) -> Result<std::vector<Object>> {
    std::vector<Object> found;
    for (auto next = objects.lower_bound(prefix); next != objects.end() && next->first.starts_with(prefix);
         ++next) {
      found.push_back({next->first, next->second.size()});
    }
    return found;
  });
}

Status MemoryBucket::remove(std::span<const std::string> keys) {
  if (keys.empty()) return {};
  return write("delete", keys.front(), 0, [keys = std::vector(keys.begin(), keys.end())](Objects& objects) {
    for (const std::string& key : keys) objects.erase(key);
    return Status();
  });
}

// Its uploads take one step, so none is ever unfinished.
Status MemoryBucket::abort_uploads(const std::string& prefix,
                                   const std::function<bool(const std::string&)>& /*abandoned*/) {
  return request("list", prefix, [](const Objects&) { return Status(); });
}

Bucket::Counts MemoryBucket::counts() const {
  const std::lock_guard lock(shared_->mutex);
  return counts_;
}

}  // namespace regrow::sim
