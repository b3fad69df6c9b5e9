#pragma once

#include <memory>
#include <mutex>
#include <optional>

#include "common/io/bucket.hpp"

namespace regrow::sim {

// A bucket in memory, which several simulated processes may share. A judge decides what becomes of each
// request. begin_read calls its completion before it returns.
class MemoryBucket final : public Bucket {
 public:
  enum class Fate : std::uint8_t {
    served,
    refused,      // It gives unavailable, and has no effect.
    denied,       // It gives denied, and has no effect.
    answer_lost,  // It gives unavailable, but takes effect.
    late,         // It gives unavailable, and a write takes effect with land_late_write.
  };
  // `kind` is as in Counts. It is called without the lock, so it may use the bucket.
  using Judge = std::function<Fate(std::string_view kind, const std::string& key)>;

  // Another bucket object for the same objects, with a judge and counts of its own.
  std::shared_ptr<MemoryBucket> another_way() const;

  void set_judge(Judge judge) { judge_ = std::move(judge); }
  // The bucket only reports this lifecycle, and does not act on it.
  void set_lifecycle(Lifecycle lifecycle) { shared_->lifecycle = lifecycle; }
  // For a test that changes objects from outside, while no call runs.
  std::map<std::string, Bytes>& objects() { return shared_->objects; }
  // Rises with each request that may have changed them.
  std::uint64_t writes() const { return shared_->writes; }
  std::size_t late_writes() const { return shared_->late_writes.size(); }
  // Lets a late write take effect. `number` counts from the oldest late write.
  void land_late_write(std::size_t number);

  Result<Bytes> read(const std::string& key, std::uint64_t offset, std::size_t size) override;
  void begin_read(std::string key, std::uint64_t offset, std::size_t size,
                  std::function<void(Result<Bytes>)> done) override;
  Result<Contents> get(const std::string& key) override;
  Status put(const std::string& key, std::uint64_t size, const Source& source) override;
  Status put_if(const std::string& key, ByteView bytes, const std::string& version) override;
  Result<std::vector<Object>> list(const std::string& prefix) override;
  Status remove(std::span<const std::string> keys) override;
  Status abort_uploads(const std::string& prefix,
                       const std::function<bool(const std::string&)>& abandoned) override;
  Result<Lifecycle> lifecycle() override { return shared_->lifecycle; }
  Counts counts() const override;

 private:
  using Objects = std::map<std::string, Bytes>;
  using Write = std::function<Status(Objects&)>;

  struct Shared {
    std::mutex mutex;
    Objects objects;
    std::vector<Write> late_writes;
    std::uint64_t writes = 0;
    Lifecycle lifecycle;
  };

  template <class Serve>
  auto request(const char* kind, const std::string& key, Serve serve, const Write* if_late = nullptr)
      -> decltype(serve(std::declval<Objects&>()));
  Status write(const char* kind, const std::string& key, std::uint64_t size, const Write& change);

  std::shared_ptr<Shared> shared_ = std::make_shared<Shared>();
  Judge judge_;
  Counts counts_;
};

}  // namespace regrow::sim
