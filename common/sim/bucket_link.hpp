#pragma once

#include <memory>

#include "common/io/bucket.hpp"

namespace regrow::sim {

// One simulated process's access to a shared bucket. Once the process is dead, its writes fail: a handler
// that is still running then must change nothing in the bucket.
class BucketLink final : public Bucket {
 public:
  // `is_cut` must outlive it.
  BucketLink(std::shared_ptr<Bucket> bucket, const bool& is_cut)
      : bucket_(std::move(bucket)), is_cut_(is_cut) {}

  Result<Bytes> read(const std::string& key, std::uint64_t offset, std::size_t size) override {
    return bucket_->read(key, offset, size);
  }
  void begin_read(std::string key, std::uint64_t offset, std::size_t size,
                  std::function<void(Result<Bytes>)> done) override {
    bucket_->begin_read(std::move(key), offset, size, std::move(done));
  }
  Result<Contents> get(const std::string& key) override { return bucket_->get(key); }
  Status put(const std::string& key, std::uint64_t size, const Source& source) override {
    return is_cut_ ? cut() : bucket_->put(key, size, source);
  }
  Status put_if(const std::string& key, ByteView bytes, const std::string& version) override {
    return is_cut_ ? cut() : bucket_->put_if(key, bytes, version);
  }
  Result<std::vector<Object>> list(const std::string& prefix) override { return bucket_->list(prefix); }
  Status remove(std::span<const std::string> keys) override {
    return is_cut_ ? cut() : bucket_->remove(keys);
  }
  Status abort_uploads(const std::string& prefix,
                       const std::function<bool(const std::string&)>& abandoned) override {
    return is_cut_ ? cut() : bucket_->abort_uploads(prefix, abandoned);
  }
  Result<Lifecycle> lifecycle() override { return bucket_->lifecycle(); }
  Counts counts() const override { return bucket_->counts(); }

 private:
  static Status cut() { return fail(Errc::unavailable, "the process is dead"); }

  std::shared_ptr<Bucket> bucket_;
  const bool& is_cut_;
};

}  // namespace regrow::sim
