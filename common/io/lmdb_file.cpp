#include "common/io/lmdb_file.hpp"

#include <fcntl.h>
#include <lmdb.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>

namespace regrow {
namespace {

constexpr std::size_t kFirstMapBytes = 1 * kMiB;

MDB_val to_lmdb(ByteView bytes) { return {bytes.size(), const_cast<char*>(bytes.data())}; }

// All zero if fstat fails.
struct stat status_of(const posix::Descriptor& file) {
  struct stat status {};
  ::fstat(file.get(), &status);
  return status;
}

}  // namespace

void LmdbFile::Close::operator()(MDB_env* environment) const { mdb_env_close(environment); }

Result<LmdbFile> LmdbFile::open(const std::string& path) {
  REGROW_LET(file, posix::open(path, O_RDONLY));
  return LmdbFile(path, std::move(file));
}

Result<LmdbFile> LmdbFile::create(const std::string& path, const std::vector<Metadata::Change>& entries) {
  const std::string draft = path + "-new";
  REGROW_LET(descriptor, posix::open(draft, O_RDWR | O_CREAT | O_TRUNC));
  LmdbFile file(draft, std::move(descriptor));
  Status made = file.open_for_commits().and_then([&] { return file.commit(entries); });
  if (made && std::rename(draft.c_str(), path.c_str()) != 0) made = posix::failure("replace", path);
  if (!made) {
    ::unlink(draft.c_str());
    return Failure(made.error());
  }
  file.path_ = path;
  REGROW_TRY(posix::sync_folder(posix::parent_folder(path)));
  return file;
}

Result<LmdbShape> LmdbFile::read(const VisitEntry& visit) const {
  Result<LmdbShape> shape = read_lmdb_pages(*file_, visit);
  if (!shape) return with_context(shape.error(), "cannot read " + path_);
  return shape;
}

bool LmdbFile::is_empty() const { return status_of(*file_).st_size == 0; }
bool LmdbFile::is_deleted() const { return status_of(*file_).st_nlink == 0; }

Status LmdbFile::open_for_commits() {
  const auto file_bytes = static_cast<std::size_t>(status_of(*file_).st_size);
  map_bytes_ = std::max(file_bytes, kFirstMapBytes);
  MDB_env* created = nullptr;
  REGROW_TRY(check("open", mdb_env_create(&created)));
  environment_.reset(created);
  // The file has a map size of its own, but nothing checks that field, so LMDB must not use it.
  Status opened = check("map", mdb_env_set_mapsize(created, map_bytes_));
  if (opened) opened = check("open", mdb_env_open(created, path_.c_str(), MDB_NOSUBDIR | MDB_NOLOCK, 0600));
  if (opened && file_bytes < map_bytes_) opened = grow_to(map_bytes_);
  if (!opened) environment_.reset();
  return opened;
}

bool LmdbFile::can_commit(const std::vector<Metadata::Change>& changes) const {
  if (!environment_ || static_cast<std::size_t>(status_of(*file_).st_size) < map_bytes_) return false;
  std::set<ByteView> keys;
  for (const Metadata::Change& change : changes) keys.insert(change.key);
  const Result<LmdbShape> shape = read_lmdb_pages(
      *file_, [](ByteView, ByteView) {}, &keys);
  return shape && shape->free_list;
}

Status LmdbFile::commit(const std::vector<Metadata::Change>& changes) {
  REGROW_ASSERT(environment_ != nullptr);
  Status done;
  int code = MDB_SUCCESS;
  while (done && (code = try_commit(changes)) == MDB_MAP_FULL) done = grow_to(2 * map_bytes_);
  if (done) done = check("write", code);
  if (!done) environment_.reset();
  return done;
}

std::uint64_t LmdbFile::last_commit() const {
  MDB_envinfo info{};
  const int code = mdb_env_info(environment_.get(), &info);
  REGROW_ASSERT(code == MDB_SUCCESS);
  return info.me_last_txnid;
}

Status LmdbFile::check(std::string_view action, int code) const {
  if (code == MDB_SUCCESS) return {};
  if (code > 0) return posix::failure(action, path_, code);
  return fail(Errc::io, "cannot {} {}: {}", action, path_, mdb_strerror(code));
}

int LmdbFile::try_commit(const std::vector<Metadata::Change>& changes) {
  MDB_txn* transaction = nullptr;
  int code = mdb_txn_begin(environment_.get(), nullptr, 0, &transaction);
  if (code != MDB_SUCCESS) return code;
  MDB_dbi database = 0;
  code = mdb_dbi_open(transaction, nullptr, 0, &database);
  for (auto change = changes.begin(); change != changes.end() && code == MDB_SUCCESS; ++change) {
    const std::optional<Bytes>& wanted = change->value;
    MDB_val key = to_lmdb(change->key);
    MDB_val value = to_lmdb(wanted ? ByteView(*wanted) : ByteView());
    code = wanted ? mdb_put(transaction, database, &key, &value, 0)
                  : mdb_del(transaction, database, &key, nullptr);
    if (code == MDB_NOTFOUND) code = MDB_SUCCESS;
  }
  if (code == MDB_SUCCESS) return mdb_txn_commit(transaction);
  mdb_txn_abort(transaction);
  return code;
}

// Extends the file, sparsely, before the map. So a file that is too short for a page in use must have been
// cut, and can be refused before touching that page raises SIGBUS.
Status LmdbFile::grow_to(std::size_t bytes) {
  int descriptor = -1;
  REGROW_TRY(check("extend", mdb_env_get_fd(environment_.get(), &descriptor)));
  if (::ftruncate(descriptor, static_cast<off_t>(bytes)) != 0 || ::fdatasync(descriptor) != 0)
    return posix::failure("extend", path_);
  map_bytes_ = bytes;
  return check("map", mdb_env_set_mapsize(environment_.get(), bytes));
}

}  // namespace regrow
