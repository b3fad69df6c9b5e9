#include "common/store/store.hpp"

#include <algorithm>

#include "common/io/lmdb_metadata.hpp"
#include "common/store/data_key.hpp"
#include "common/store/encrypted_store.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

Result<std::vector<std::string>> names_in(BucketStore& bucket) {
  REGROW_LET(entries, bucket.list(""));
  std::vector<std::string> names;
  names.reserve(entries.size());
  for (FileStore::Entry& entry : entries) names.push_back(std::move(entry.name));
  return names;
}

Status refuse_if_in_bucket(Ports& ports, const std::string& folder, const std::vector<std::string>& names) {
  if (std::ranges::count(names, BucketStore::kIndexName) == 0 &&
      std::ranges::count(names, lmdb_copy_of(BucketStore::kIndexName)) == 0) {
    return {};
  }
  REGROW_LET(url, BucketStore::url_of(ports, folder));
  if (url.empty()) return {};
  return fail(Errc::invalid_argument,
              "the files of {} are in {}, but store.url is not set; set it again, or use an empty folder",
              folder, url);
}

Result<std::shared_ptr<const Cipher>> unlock(FileStore& files, const std::vector<std::string>& names,
                                             const StoreLayout& layout, const KeyRing& keys,
                                             const std::string& place) {
  const std::string key_name(kDataKeyName);
  std::optional<Bytes> key_file;
  if (std::ranges::count(names, key_name) > 0) {
    REGROW_LET(size, files.size(key_name));
    REGROW_LET(contents, files.read(key_name, 0, size));
    key_file = contents;
  }
  const bool has_other_files = std::ranges::any_of(names, [&](const std::string& name) {
    return std::ranges::any_of(layout.suffixes,
                               [&](std::string_view suffix) { return name.ends_with(suffix); });
  });
  REGROW_LET(unlocked, keys.unlock(key_file, has_other_files, place));
  if (!unlocked.new_file) return unlocked.cipher;
  // Once the daemon has started, the operator may destroy the previous key. So the new store.key must reach
  // the bucket now, and no older version may still wait in the outbox.
  if (key_file && files.is_behind(key_name)) {
    return fail(Errc::invalid_argument,
                "the key of {} cannot change before its first upload; swap store.key_file and "
                "store.previous_key_file, and swap them back once `regrow status` shows log as uploaded",
                place);
  }
  FileStore& target = key_file ? files.uncached() : files;
  REGROW_LET(draft, target.create(key_name));
  REGROW_TRY(draft->append(*unlocked.new_file));
  if (const Status published = draft->publish(); !published)
    return with_context(published.error(), "cannot store the data key under store.key_file");
  if (key_file) log::info("the data key of {} is now wrapped by store.key_file", place);
  return unlocked.cipher;
}

}  // namespace

Result<Store> open_store(Ports& ports, const std::string& folder, const Settings::Store& settings,
                         const StoreLayout& layout) {
  REGROW_LET(keys, KeyRing::load(settings));
  Store store;
  Result<std::vector<std::string>> names;
  const std::string& place = settings.url.empty() ? folder : settings.url;
  if (settings.url.empty()) {
    if (settings.takeover) return fail(Errc::invalid_argument, "--takeover needs store.url");
    names = ports.disk().list(folder);
    REGROW_TRY(names);
    REGROW_TRY(refuse_if_in_bucket(ports, folder, *names));
    REGROW_LET(files, open_folder_store(ports.disk(), folder));
    store.files = files;
  } else {
    const auto check_key = [&](const std::optional<Bytes>& key_file, bool has_other_files) {
      return keys.unlock(key_file, has_other_files, settings.takeover ? place : folder).map([](auto&&) {});
    };
    REGROW_LET(bucket, BucketStore::open(ports, folder, settings, layout, check_key));
    store.files = store.bucket = bucket;
    names = names_in(*bucket);
    REGROW_TRY(names);
  }
  REGROW_LET(cipher, unlock(*store.files, *names, layout, keys, place));
  store.cipher = cipher;
  if (cipher) store.files = make_encrypted_store(store.files, cipher);
  return store;
}

Result<StoreFolder> open_store_folder(Ports& ports, const std::string& path, const Settings::Store& settings,
                                      const StoreLayout& layout, std::string_view records_name,
                                      std::string_view if_locked) {
  REGROW_TRY(ports.disk().make_folder(path));
  Result<std::unique_ptr<FolderLock>> lock = ports.disk().lock(path);
  if (!lock)
    return lock.error().code == Errc::busy ? fail(Errc::busy, "{}", if_locked) : Failure(lock.error());
  REGROW_LET(store, open_store(ports, path, settings, layout));
  const std::string records_path = fmt::format("{}/{}", path, records_name);
  Result<std::shared_ptr<Metadata>> records = ports.open_metadata(records_path);
  if (!records && records.error().code == Errc::corrupt) {
    log::warning("rebuilding {} from the other files: {}", records_name, records.error().message);
    REGROW_TRY(remove_metadata(ports.disk(), records_path));
    records = ports.open_metadata(records_path);
  }
  REGROW_TRY(records);
  return StoreFolder{store, std::move(*lock), path, *records};
}

void report_bucket(Report& report, const BucketStore& store, const Status& health) {
  Bucket::Counts counts = store.prefix().bucket().counts();
  for (const char* kind : {"get", "put", "list", "delete"})
    report.add("store_requests_total", "Requests to the bucket.", counts.requests[kind], {{"kind", kind}});
  report.add("store_retries_total", "Requests to the bucket that were tried again.", counts.retries);
  report.add("store_failures_total", "Calls on the bucket that gave up.", counts.failures);
  report.add("store_sent_bytes_total", "Bytes sent to the bucket.", counts.sent_bytes);
  report.add("store_received_bytes_total", "Bytes received from the bucket.", counts.received_bytes);
  report.add("store_pending_bytes", "Files that wait to be uploaded.", store.index().pending_bytes());
  report.add("store_cache_bytes", "Disk space of the copies of what is in the bucket.", store.cached_bytes());
  report.add("store_up", "Whether uploads succeed.", health.has_value());
}

std::string upload_warning(std::string_view daemon, const Error& cause) {
  return fmt::format("{} cannot upload to the bucket, and keeps new files on its disk: {}", daemon,
                     cause.message);
}

std::vector<std::string> bucket_warnings(std::string_view daemon, const BucketStore& store,
                                         const Status& health) {
  std::vector<std::string> warnings;
  if (!health) warnings.push_back(upload_warning(daemon, health.error()));
  if (!store.is_intact()) {
    warnings.push_back(
        fmt::format("{} has lost objects, so no cluster can come back from it until {} has put them back; "
                    "see that daemon's "
                    "log, and remove any lifecycle rule that expires them",
                    store.prefix().url(), daemon));
  }
  if (const std::optional<Error> refusal = store.findings().refused_removal) {
    warnings.push_back(
        fmt::format("{} cannot delete from the bucket, which grows until it can; allow s3:DeleteObject under "
                    "the prefix: {}",
                    daemon, refusal->message));
  }
  if (const std::optional<Error> failure = store.findings().failed_audit) {
    warnings.push_back(fmt::format(
        "{} cannot check that the bucket still has its objects: {}; it keeps trying, so mend that cause",
        daemon, failure->message));
  }
  return warnings;
}

std::vector<std::string> lifecycle_warnings(const BucketStore& store) {
  const Bucket::Lifecycle lifecycle = store.findings().lifecycle;
  const std::string url = store.index().owner().url;
  std::vector<std::string> warnings;
  if (lifecycle.keeps_removed_versions) {
    warnings.push_back(
        fmt::format("the bucket of {} is versioned, so it keeps what Regrow deletes, and never shrinks; add "
                    "a lifecycle rule "
                    "with NoncurrentVersionExpiration and ExpiredObjectDeleteMarker, and allow "
                    "s3:GetLifecycleConfiguration "
                    "so that Regrow sees it",
                    url));
  }
  if (lifecycle.expires_objects) {
    warnings.push_back(fmt::format(
        "a lifecycle rule expires the objects under {}, though a comeback needs some of any age; take that "
        "prefix out of the rule",
        url));
  }
  return warnings;
}

}  // namespace regrow
