#include "common/s3/s3_bucket.hpp"

#include <atomic>

#include "common/config/bucket_url.hpp"
#include "common/s3/download.hpp"
#include "common/s3/lifecycle.hpp"
#include "common/s3/removal.hpp"
#include "common/s3/upload.hpp"

namespace regrow::s3 {
namespace {

// The Bucket of production. It adds the prefix of store.url to each key, and names the object in each error.
class S3Bucket final : public Bucket {
 public:
  S3Bucket(BucketUrl url, Endpoint endpoint, std::unique_ptr<CredentialSource> credentials,
           const Timeouts& timeouts)
      : url_(std::move(url)), client_(std::move(endpoint), std::move(credentials), timeouts) {}

  Result<Bytes> read(const std::string& key, std::uint64_t offset, std::size_t size) override {
    return finish("read", key, read_object(client_, workers_, whole(key), offset, size));
  }

  void begin_read(std::string key, std::uint64_t offset, std::size_t size,
                  std::function<void(Result<Bytes>)> done) override {
    workers_.post([this, key = std::move(key), offset, size, done = std::move(done), begun = Clock::now()] {
      if (!has_waited_in_vain(begun)) return done(read(key, offset, size));
      done(finish<Bytes>("read", key,
                         fail(Errc::unavailable, "the server did not answer the requests before this one")));
    });
  }

  Result<Contents> get(const std::string& key) override {
    return finish("read", key, get_object(client_, whole(key)));
  }

  Status put(const std::string& key, std::uint64_t size, const Source& source) override {
    return finish("write", key, writer_.put(whole(key), size, source));
  }

  Status put_if(const std::string& key, ByteView bytes, const std::string& version) override {
    return finish("write", key, put_object_if(client_, whole(key), bytes, version));
  }

  Result<std::vector<Object>> list(const std::string& prefix) override {
    REGROW_LET(objects, finish("list", prefix, list_objects(client_, url_.prefix + prefix)));
    for (Object& object : objects) object.key.erase(0, url_.prefix.size());
    // Consoles make a "folder" as an empty object named like the prefix.
    if (!objects.empty() && objects.front().key.empty()) objects.erase(objects.begin());
    return std::move(objects);
  }

  Status remove(std::span<const std::string> keys) override {
    if (keys.empty()) return {};
    std::vector<std::string> whole_keys;
    whole_keys.reserve(keys.size());
    for (const std::string& key : keys) whole_keys.push_back(whole(key));
    const std::string action =
        keys.size() == 1 ? "remove" : fmt::format("remove {} objects, the first being", keys.size());
    return finish(action, keys.front(), remove_objects(client_, whole_keys));
  }

  Status abort_uploads(const std::string& prefix,
                       const std::function<bool(const std::string& key)>& abandoned) override {
    const auto is_abandoned = [&](const std::string& key) {
      return abandoned(key.substr(url_.prefix.size()));
    };
    return finish("abort the uploads under", prefix,
                  abort_uploads_under(client_, url_.prefix + prefix, is_abandoned));
  }

  Result<Lifecycle> lifecycle() override {
    return finish("read the lifecycle rules of", "", find_lifecycle(client_, url_.prefix));
  }

  Counts counts() const override { return client_.counts(); }

 private:
  std::string whole(const std::string& key) const {
    REGROW_ASSERT(!key.empty());
    return url_.prefix + key;
  }

  // Names the object in an error, and counts the failure unless it is simply a fact about the object.
  template <class T>
  Result<T> finish(std::string_view action, const std::string& key, Result<T> result) {
    if (result) return result;
    const Errc code = result.error().code;
    if (code == Errc::unavailable || code == Errc::denied || code == Errc::invalid_argument)
      client_.count_failure();
    if (code == Errc::unavailable) last_given_up_ = Clock::now();
    return with_context(result.error(), fmt::format("cannot {} {}{}", action, url_.text(), one_line(key)));
  }

  // Whether a queued read should fail untried, because other requests have been given up since it was queued.
  // In an outage, a long queue would otherwise take a whole timeout for each Workers::kMaxThreads reads.
  bool has_waited_in_vain(Clock::time_point begun) const {
    const Clock::time_point since = std::max(begun, client_.last_answered());
    return last_given_up_.load() > since && Clock::now() - since >= client_.timeouts().total;
  }

  const BucketUrl url_;
  Client client_;
  std::atomic<Clock::time_point> last_given_up_{};
  ObjectWriter writer_{client_, workers_};
  // Last, so that its tasks end before the rest goes.
  Workers workers_;
};

}  // namespace

Result<std::shared_ptr<Bucket>> open_bucket(const Settings::Store& settings, const Options& options) {
  REGROW_LET(url, parse_bucket_url(settings.url));
  const std::string context = "cannot open " + url.text();
  Result<Endpoint> endpoint = find_endpoint(options.variables, url.bucket, settings.addressing);
  if (!endpoint) return with_context(endpoint.error(), context);
  Result<CredentialOrigin> origin = find_credential_origin(options.variables, settings.instance_role);
  if (!origin) return with_context(origin.error(), context);
  auto credentials =
      std::make_unique<CredentialSource>(options.variables, std::move(*origin), options.timeouts);
  return std::make_shared<S3Bucket>(std::move(url), std::move(*endpoint), std::move(credentials),
                                    options.timeouts);
}

Result<std::shared_ptr<Bucket>> open_bucket(const Settings::Store& settings) {
  return open_bucket(settings, {process_variables()});
}

}  // namespace regrow::s3
