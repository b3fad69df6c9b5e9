#pragma once

// A store in a bucket. No writer waits for the bucket (R13). Its folder has:
//
//   store.lmdb  common/store/bucket_index.hpp
//   outbox/     files that are published, and have yet to be uploaded
//   cache/      common/store/object_cache.hpp; it may be deleted at any time
//
// Publishing and removing are durable here at once, and reach the bucket later, one by one and in order. So
// the bucket always has the files as they were at some moment, and the code that recovers from a crash can
// also recover from the bucket. A removal that the bucket refuses holds up nothing: the file is disowned
// (common/store/prefix.hpp), and its object is removed later.

#include <atomic>

#include <unistd.h>
#include "common/io/ports.hpp"
#include "common/store/bucket_index.hpp"
#include "common/store/object_cache.hpp"

namespace regrow {

// What a daemon keeps in its store.
struct StoreLayout {
  std::string part;  // Its folder in the bucket.
  // The suffixes of its files' names, in an order in which a folder's files may be uploaded.
  std::vector<std::string_view> suffixes;
  // The suffixes of the files that hold users' data. Small files of any other kind always have a copy in
  // store.lmdb, so that a daemon can start without the bucket.
  std::vector<std::string_view> bulk_suffixes;
  // The other daemon's part of the bucket. A takeover is refused unless that part has a file with
  // `partner_suffix`.
  std::string partner;
  std::string_view partner_suffix;
  bool holds_back = false;  // Uploads wait for BucketStore::release.

  bool is_bulk(std::string_view name) const;
};

// The FileStore that is described above. The actors of the archiver, or of backupd, share it. It is safe from
// any thread, but only one thread may call `work`. A read that cannot reach the bucket gives unavailable,
// whatever the cause (R12). The ports must outlive it.
class BucketStore final : public FileStore {
 public:
  static constexpr std::string_view kIndexName = "store.lmdb";

  // Checks that the settings' key fits the files, before a prefix is claimed for the first time. It is given
  // the contents of store.key, and whether there are other files.
  using KeyCheck = std::function<Status(const std::optional<Bytes>& key_file, bool has_other_files)>;

  // What the operator should know, even though uploads may succeed.
  struct Findings {
    Bucket::Lifecycle lifecycle;
    std::optional<Error> refused_removal;  // Set while objects are left that should be gone.
    std::optional<Error> failed_audit;     // Set from the second failure in a row.
  };

  // A folder that has never used a bucket needs the bucket to be reachable, and the prefix to be unused. The
  // folder's files then move to the prefix. With store.takeover, the folder must be empty instead, and it
  // takes over what the prefix holds.
  static Result<std::shared_ptr<BucketStore>> open(Ports& ports, const std::string& folder,
                                                   const Settings::Store& settings, StoreLayout layout,
                                                   const KeyCheck& check_key);
  // The URL of the prefix that the folder belongs to, or "".
  static Result<std::string> url_of(Ports& ports, const std::string& folder);
  // Whether the folder has had its part of a bucket. It looks at the real disk, and takes no lock, so another
  // process may ask while the daemon runs.
  static bool has_outbox(const std::string& folder) {
    return ::access((folder + "/outbox").c_str(), F_OK) == 0;
  }
  ~BucketStore() override;

  Result<std::unique_ptr<Draft>> create(const std::string& name) override;
  Result<Bytes> read(const std::string& name, std::uint64_t offset, std::size_t size) override;
  void read_ahead(const std::string& name, std::uint64_t offset, std::size_t size) override;
  void prefetch(const std::string& name, std::uint64_t offset, std::size_t size) override;
  Result<std::uint64_t> size(const std::string& name) override;
  Result<std::vector<Entry>> list(std::string_view suffix) override;
  Status remove(const std::string& name) override;
  FileStore& uncached() override { return *uncached_; }
  bool distrust(const std::string& name) override;
  bool is_behind(std::string_view suffix) override { return index_->last_task(suffix) != 0; }

  // Removes the files in one durable step. They may be missing.
  Status remove_all(const std::vector<std::string>& names);
  // Does the next thing that is due in the bucket, and gives the pause before the next call.
  Duration work();
  // Tasks up to this number are no longer held back.
  void release(std::uint64_t task) { released_ = task; }
  // The daemon has made all that it needs from the files that were taken over.
  Status finish_takeover();

  // Whether this process began by taking the prefix over, and so with no local copies.
  bool has_taken_over() const { return has_taken_over_; }
  // How many more bytes `prefetch` will take.
  std::uint64_t prefetch_room() const { return cache_->prefetch_room(); }

  // The bucket's copy of a hint (common/store/hint.hpp). Both wait for the bucket.
  Result<Bytes> get_hint(const std::string& name);
  Status put_hint(const std::string& name, ByteView bytes);

  // Compares the small files in the bucket with their local contents, and uploads again the files that
  // differ. Gives a sentence about each of those files.
  Result<std::vector<std::string>> mend_small_files();

  // Whether this is the current version of its file, with no upload or removal of that name waiting.
  bool is_current(const StoredFile& file) const;
  const BucketIndex& index() const { return *index_; }
  const Prefix& prefix() const { return prefix_; }
  std::uint64_t cache_size() const { return settings_.cache_size; }
  std::uint64_t cached_bytes() const { return cache_->bytes(); }
  // Why `work` fails, if it does.
  Status health() const;
  // False while the bucket is known to lack something that a comeback needs. Nothing then counts as uploaded
  // (R13). A lost file that has no local copy does not make it false, unless that file is store.key. It only
  // shows as missing, and its daemon judges what the loss means.
  bool is_intact() const { return is_intact_; }
  Findings findings() const;
  // Gives wrong_identity once another cluster is known to have the prefix.
  Status check_not_fenced() const { return is_fenced_ ? prefix_.taken_over() : Status(); }

 private:
  class OutboxDraft;
  class DirectDraft;
  class Uncached;
  using Task = BucketIndex::Task;

  BucketStore(Ports& ports, std::string folder, const Settings::Store& settings, StoreLayout layout,
              Prefix prefix, std::unique_ptr<BucketIndex> index);

  Result<BucketIndex::Kept> find(const std::string& name) const;
  // Gives nothing if these bytes cannot be read ahead, or need not be.
  std::optional<BucketIndex::Kept> find_to_read_ahead(const std::string& name, std::uint64_t offset,
                                                      std::size_t size) const;
  Result<Bytes> read_file(const std::string& name, std::uint64_t offset, std::size_t size, bool from_copy);
  std::string outbox_path(const StoredFile& file) const { return folder_ + "/outbox/" + file.local_name(); }
  bool is_small(const StoredFile& file) const;

  // bucket_store_claim.cpp
  Status begin(const KeyCheck& check_key);
  Status take_over(const KeyCheck& check_key);
  Status check_partner() const;
  Status resume();
  Status open_folders();
  Result<Claim> claim_after(const std::optional<Prefix::StoredClaim>& last, std::uint64_t last_epoch);
  Status check_not_stale();
  Status start_epoch(const std::vector<StoredFile>& leaving = {});
  Status disown(const std::vector<StoredFile>& leaving);
  Status check_claim();
  Status put_claim_back();
  bool is_encrypted() const;
  Status check_partner_encryption(bool is_starting);

  // bucket_store_work.cpp
  Result<bool> do_next();
  Status upload(StoredFile file, const Bucket::Source& source, bool is_task);
  Status upload_task(const Task& task);
  Status upload_directly(const std::string& name, ByteView bytes);
  Status remove_or_disown(const std::vector<std::string>& keys, const std::vector<StoredFile>& leaving);
  Status remove_replaced();
  Status remove_next();

  // bucket_store_audit.cpp
  void audit_if_due();
  Result<Duration> audit();
  Status mend_losses(const std::vector<BucketIndex::Kept>& expected, const Prefix::Listing& listing);
  void remove_strays(const Prefix::Listing& listing);
  Status tidy_up();
  Result<bool> put_back(const BucketIndex::Kept& kept);
  Status put_inheritance_back();

  Ports& ports_;
  const std::string folder_;
  const Settings::Store settings_;
  const StoreLayout layout_;
  const Prefix prefix_;
  const std::unique_ptr<BucketIndex> index_;
  const std::unique_ptr<FileStore> uncached_;
  std::shared_ptr<FileStore> outbox_;
  std::unique_ptr<ObjectCache> cache_;
  bool has_taken_over_ = false;

  std::atomic<bool> has_epoch_ = false;  // This process has claimed an epoch, and may write.
  std::atomic<bool> is_fenced_ = false;
  std::atomic<bool> is_intact_ = true;
  std::atomic<bool> may_upload_ = false;  // check_partner_encryption has passed since the last audit.
  std::atomic<std::uint64_t> released_ = 0;
  // The epoch changes only while the next two mutexes are held, in this order, or while `has_epoch_` is
  // false.
  std::mutex removing_;  // Keeps a file that is being removed from being put back.
  std::mutex uploading_directly_;
  mutable std::mutex mutex_;
  Status health_;
  Findings findings_;
  std::vector<std::string> replaced_keys_;

  // For the thread that calls `work`.
  Instant next_check_;
  bool has_audit_failed_ = false;
  Instant last_audit_;
  Instant next_audit_;
  Instant next_tidying_;
  bool has_aborted_uploads_ = false;
};

}  // namespace regrow
