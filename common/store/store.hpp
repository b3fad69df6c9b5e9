#pragma once

#include "common/store/bucket_store.hpp"
#include "common/store/cipher.hpp"
#include "common/telemetry/report.hpp"

namespace regrow {

// A daemon's immutable files: in its folder or in a bucket, and encrypted or not, as its settings say.
struct Store {
  std::shared_ptr<FileStore> files;
  std::shared_ptr<BucketStore> bucket;   // Null without a bucket. It sees the files still encrypted.
  std::shared_ptr<const Cipher> cipher;  // Null if they are not encrypted.
};

// The folder must exist, and be locked. The ports must outlive the store.
Result<Store> open_store(Ports& ports, const std::string& folder, const Settings::Store& settings,
                         const StoreLayout& layout);

// The folder of the archiver or of backupd. No other process can open the folder while `lock` lives. The
// members are safe from any thread, and the ports must outlive them.
struct StoreFolder : Store {
  std::unique_ptr<FolderLock> lock;
  std::string path;
  std::shared_ptr<Metadata>
      records;  // The daemon's LMDB file, which can be rebuilt from the store's files (R6).
};

// Creates what is missing, and replaces a damaged LMDB file with an empty one. `if_locked` is the message for
// when another process has the folder.
Result<StoreFolder> open_store_folder(Ports& ports, const std::string& path, const Settings::Store& settings,
                                      const StoreLayout& layout, std::string_view records_name,
                                      std::string_view if_locked);

// `health` says whether uploads succeed.
void report_bucket(Report& report, const BucketStore& store, const Status& health);
std::string upload_warning(std::string_view daemon, const Error& cause);
// What is wrong with the daemon's uploads and with its part of the bucket.
std::vector<std::string> bucket_warnings(std::string_view daemon, const BucketStore& store,
                                         const Status& health = {});
// What is wrong with how the bucket is set up. Both daemons would find the same, so only the archiver reports
// it.
std::vector<std::string> lifecycle_warnings(const BucketStore& store);

}  // namespace regrow
