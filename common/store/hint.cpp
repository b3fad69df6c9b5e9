#include "common/store/hint.hpp"

namespace regrow {
namespace {

Result<Bytes> read_local_hint(Disk& disk, const std::string& path) {
  REGROW_LET(file, disk.open(path, {.read_only = true}));
  REGROW_LET(size, file->size());
  Bytes bytes(std::min<std::uint64_t>(size, kMaxHintBytes + Cipher::kOverheadBytes), '\0');
  REGROW_TRY(file->read(0, bytes));
  return bytes;
}

Status write_local_hint(Disk& disk, const std::string& path, ByteView bytes) {
  Result<std::shared_ptr<File>> file = disk.open(path, {});
  if (!file && file.error().code == Errc::not_found) file = disk.open(path, {.create = true});
  REGROW_TRY(file);
  REGROW_TRY((*file)->write(0, bytes));
  return (*file)->truncate(bytes.size());
}

}  // namespace

Bytes load_hint(Disk& disk, const StoreFolder& folder, const std::string& name) {
  const std::string path = folder.path + "/" + name;
  Result<Bytes> stored = read_local_hint(disk, path);
  if (!stored && folder.bucket && folder.bucket->has_taken_over()) {
    stored = folder.bucket->get_hint(name);
    if (stored) static_cast<void>(write_local_hint(disk, path, *stored));
  }
  if (!stored || !folder.cipher) return std::move(stored).value_or(Bytes());
  Bytes hint;
  return folder.cipher->open(hint, *stored, name) ? hint : Bytes();
}

Status save_hint(Disk& disk, const StoreFolder& folder, const std::string& name, ByteView hint,
                 bool uploads) {
  REGROW_ASSERT(hint.size() <= kMaxHintBytes);
  Bytes sealed;
  if (folder.cipher) folder.cipher->seal(sealed, hint, name);
  const ByteView stored = folder.cipher ? sealed : hint;
  Status written = write_local_hint(disk, folder.path + "/" + name, stored);
  if (uploads) REGROW_TRY(folder.bucket->put_hint(name, stored));
  return written;
}

}  // namespace regrow
