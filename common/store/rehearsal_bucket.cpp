#include "common/store/rehearsal_bucket.hpp"

#include <mutex>
#include <optional>

namespace regrow {
namespace {

// Keeps writes and removals in memory, and reads everything else from the real bucket.
class RehearsalBucket final : public Bucket {
 public:
  explicit RehearsalBucket(std::shared_ptr<Bucket> real) : real_(std::move(real)) {}

  Result<Bytes> read(const std::string& key, std::uint64_t offset, std::size_t size) override {
    const std::optional<Change> change = change_of(key);
    if (!change) return real_->read(key, offset, size);
    if (!*change) return removed(key);
    const Bytes& bytes = (*change)->bytes;
    if (offset > bytes.size() || size > bytes.size() - offset)
      return fail(Errc::corrupt, "{} is too short", key);
    return bytes.substr(offset, size);
  }

  void begin_read(std::string key, std::uint64_t offset, std::size_t size,
                  std::function<void(Result<Bytes>)> done) override {
    if (change_of(key)) return done(read(key, offset, size));
    real_->begin_read(std::move(key), offset, size, std::move(done));
  }

  Result<Contents> get(const std::string& key) override {
    const std::optional<Change> change = change_of(key);
    if (!change) return real_->get(key);
    if (!*change) return removed(key);
    return **change;
  }

  Status put(const std::string& key, std::uint64_t size, const Source& source) override {
    std::unique_lock lock(mutex_);
    if (size > kMaxRehearsalBytes - written_bytes_)
      return fail(Errc::no_space, "a rehearsal has no room for {}", key);
    written_bytes_ += size;
    lock.unlock();
    REGROW_LET(bytes, source(0, size));
    lock.lock();
    changes_[key] =
        std::make_shared<const Contents>(Contents{std::move(bytes), fmt::format("rehearsed {}", ++writes_)});
    return {};
  }

  Status put_if(const std::string& key, ByteView bytes, const std::string& version) override {
    const std::lock_guard comparing(comparing_);
    const Result<Contents> now = get(key);
    if (!now && now.error().code != Errc::not_found) return Failure(now.error());
    if (version != (now ? now->version : "")) return fail(Errc::condition_failed, "{} has changed", key);
    return put(key, bytes.size(), [&](std::uint64_t, std::size_t) { return Bytes(bytes); });
  }

  Result<std::vector<Object>> list(const std::string& prefix) override {
    REGROW_LET(objects, real_->list(prefix));
    std::map<std::string, std::uint64_t> sizes;
    for (const Object& object : objects) sizes[object.key] = object.size;
    const std::lock_guard lock(mutex_);
    for (const auto& [key, change] : changes_) {
      sizes.erase(key);
      if (change && key.starts_with(prefix)) sizes[key] = change->bytes.size();
    }
    objects.clear();
    for (const auto& [key, size] : sizes) objects.push_back({key, size});
    return std::move(objects);
  }

  Status remove(std::span<const std::string> keys) override {
    const std::lock_guard lock(mutex_);
    for (const std::string& key : keys) changes_[key] = nullptr;
    return {};
  }

  // Does nothing, since any unfinished upload belongs to the cluster that owns the prefix.
  Status abort_uploads(const std::string& /*prefix*/,
                       const std::function<bool(const std::string&)>& /*abandoned*/) override {
    return {};
  }

  Result<Lifecycle> lifecycle() override { return real_->lifecycle(); }
  Counts counts() const override { return real_->counts(); }

 private:
  using Change = std::shared_ptr<const Contents>;  // Null for a removal.

  static Failure removed(const std::string& key) { return fail(Errc::not_found, "{} has been removed", key); }

  std::optional<Change> change_of(const std::string& key) const {
    const std::lock_guard lock(mutex_);
    const auto found = changes_.find(key);
    return found == changes_.end() ? std::nullopt : std::optional(found->second);
  }

  const std::shared_ptr<Bucket> real_;
  std::mutex comparing_;
  mutable std::mutex mutex_;
  std::map<std::string, Change> changes_;
  std::uint64_t writes_ = 0;
  std::uint64_t written_bytes_ = 0;
};

}  // namespace

std::shared_ptr<Bucket> make_rehearsal_bucket(std::shared_ptr<Bucket> real) {
  return std::make_shared<RehearsalBucket>(std::move(real));
}

}  // namespace regrow
