#include "common/io/lmdb_metadata.hpp"

#include <lmdb.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <mutex>
#include <shared_mutex>

#include "common/posix.hpp"

namespace regrow {
namespace {

constexpr std::size_t kFirstMapBytes = 1 * kMiB;

template <auto Release>
struct Releaser {
  template <class T>
  void operator()(T* handle) const {
    Release(handle);
  }
};
using Environment = std::unique_ptr<MDB_env, Releaser<mdb_env_close>>;
using Transaction = std::unique_ptr<MDB_txn, Releaser<mdb_txn_abort>>;
using Cursor = std::unique_ptr<MDB_cursor, Releaser<mdb_cursor_close>>;

MDB_val to_lmdb(ByteView bytes) { return {bytes.size(), const_cast<char*>(bytes.data())}; }
ByteView from_lmdb(const MDB_val& value) { return {static_cast<const char*>(value.mv_data), value.mv_size}; }

// The map doubles when it is full. The file, which is sparse, is always made as long as the map first. So one
// that lacks a page in use has been cut, and is refused before touching that page raises SIGBUS.
class LmdbMetadata final : public Metadata {
 public:
  explicit LmdbMetadata(std::string path) : path_(std::move(path)) {}

  Status open() {
    MDB_env* environment = nullptr;
    REGROW_TRY(check("open", mdb_env_create(&environment)));
    environment_.reset(environment);
    REGROW_TRY(check("open", mdb_env_open(environment, path_.c_str(), MDB_NOSUBDIR | MDB_NOTLS, 0644)));
    REGROW_TRY(check("open", mdb_env_get_fd(environment, &descriptor_)));

    struct stat file {};
    if (::fstat(descriptor_, &file) != 0) return posix::failure("examine", path_);
    const auto file_bytes = static_cast<std::size_t>(file.st_size);
    MDB_envinfo info{};
    MDB_stat tree{};
    if (file_bytes >= 2 * static_cast<std::size_t>(getpagesize())) {
      REGROW_TRY(check("open", mdb_env_info(environment, &info)));
      REGROW_TRY(check("open", mdb_env_stat(environment, &tree)));
    }
    if (tree.ms_psize == 0 || file_bytes / tree.ms_psize <= info.me_last_pgno) {
      return fail(Errc::corrupt, "cannot open {}: it has been cut short", path_);
    }
    REGROW_TRY(resize(std::max(file_bytes, kFirstMapBytes)));

    Transaction transaction;
    REGROW_TRY(check("open", begin(MDB_RDONLY, transaction)));
    REGROW_TRY(check("open", mdb_dbi_open(transaction.get(), nullptr, 0, &database_)));
    return posix::sync_folder(posix::parent_folder(path_));
  }

  Result<std::optional<Bytes>> get(ByteView key) override {
    REGROW_TRY(check_metadata_key(key));
    const std::shared_lock lock(map_mutex_);
    Transaction transaction;
    REGROW_TRY(check("read", begin(MDB_RDONLY, transaction)));
    MDB_val wanted = to_lmdb(key);
    MDB_val value{};
    const int code = mdb_get(transaction.get(), database_, &wanted, &value);
    if (code == MDB_NOTFOUND) return std::nullopt;
    REGROW_TRY(check("read", code));
    return Bytes(from_lmdb(value));
  }

  Result<std::vector<std::pair<Bytes, Bytes>>> scan(ByteView prefix) override {
    std::vector<std::pair<Bytes, Bytes>> entries;
    if (prefix.size() > kMaxMetadataKeyBytes) return entries;
    const std::shared_lock lock(map_mutex_);
    Transaction transaction;
    REGROW_TRY(check("read", begin(MDB_RDONLY, transaction)));
    MDB_cursor* opened = nullptr;
    REGROW_TRY(check("read", mdb_cursor_open(transaction.get(), database_, &opened)));
    const Cursor cursor(opened);

    MDB_val key = to_lmdb(prefix);
    MDB_val value{};
    int code = mdb_cursor_get(cursor.get(), &key, &value, prefix.empty() ? MDB_FIRST : MDB_SET_RANGE);
    while (code == MDB_SUCCESS && from_lmdb(key).starts_with(prefix)) {
      entries.emplace_back(from_lmdb(key), from_lmdb(value));
      code = mdb_cursor_get(cursor.get(), &key, &value, MDB_NEXT);
    }
    if (code != MDB_NOTFOUND) REGROW_TRY(check("read", code));
    return entries;
  }

  Status commit(const std::vector<Change>& changes) override {
    for (const Change& change : changes) REGROW_TRY(check_metadata_key(change.key));
    const std::lock_guard lock(writer_mutex_);
    int code = try_commit(changes);
    for (; code == MDB_MAP_FULL; code = try_commit(changes)) REGROW_TRY(resize(2 * map_bytes_));
    return check("write", code);
  }

 private:
  Status check(std::string_view action, int code) const {
    if (code == MDB_SUCCESS) return {};
    if (code > 0) return posix::failure(action, path_, code);
    const bool is_damage = code == MDB_INVALID || code == MDB_CORRUPTED || code == MDB_PAGE_NOTFOUND ||
                           code == MDB_VERSION_MISMATCH || code == MDB_INCOMPATIBLE;
    return fail(is_damage ? Errc::corrupt : Errc::io, "cannot {} {}: {}", action, path_, mdb_strerror(code));
  }

  int begin(unsigned flags, Transaction& transaction) {
    // A failed resize leaves LMDB without a map.
    if (map_bytes_ == 0) return MDB_PANIC;
    MDB_txn* begun = nullptr;
    const int code = mdb_txn_begin(environment_.get(), nullptr, flags, &begun);
    transaction.reset(begun);
    return code;
  }

  int try_commit(const std::vector<Change>& changes) {
    Transaction transaction;
    if (const int code = begin(0, transaction); code != MDB_SUCCESS) return code;
    for (const Change& change : changes) {
      MDB_val key = to_lmdb(change.key);
      MDB_val value = to_lmdb(change.value ? ByteView(*change.value) : ByteView());
      const int code = change.value ? mdb_put(transaction.get(), database_, &key, &value, 0)
                                    : mdb_del(transaction.get(), database_, &key, nullptr);
      if (code != MDB_SUCCESS && code != MDB_NOTFOUND) return code;
    }
    return mdb_txn_commit(transaction.release());
  }

  Status resize(std::size_t bytes) {
    if (::ftruncate(descriptor_, static_cast<off_t>(bytes)) != 0 || ::fdatasync(descriptor_) != 0) {
      return posix::failure("extend", path_);
    }
    const std::lock_guard lock(map_mutex_);
    const int code = mdb_env_set_mapsize(environment_.get(), bytes);
    map_bytes_ = code == MDB_SUCCESS ? bytes : 0;
    return check("map", code);
  }

  std::string path_;
  Environment environment_;
  int descriptor_ = -1;  // Owned by the environment.
  MDB_dbi database_ = 0;
  // The map moves only under both mutexes. Readers share the second, so they never wait for a sync.
  std::mutex writer_mutex_;
  std::shared_mutex map_mutex_;
  std::size_t map_bytes_ = 0;
};

}  // namespace

Result<std::shared_ptr<Metadata>> open_lmdb_metadata(const std::string& path) {
  auto metadata = std::make_shared<LmdbMetadata>(path);
  REGROW_TRY(metadata->open());
  return metadata;
}

}  // namespace regrow
