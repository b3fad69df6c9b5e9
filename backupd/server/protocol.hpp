#pragma once

#include "backupd/catalog/catalog_view.hpp"
#include "backupd/images/image_reader.hpp"
#include "common/wire/access.hpp"

// backupd's side of its protocol (common/peers/backup.hpp): who may ask what, and its results as replies.
namespace regrow::backupd {

Status authorize(const Caller& caller, const Request& request);

std::vector<BackupInfo> infos_of(const BackupList& backups);

Bytes encode_reply(std::uint64_t id, const Images& images);

template <class T>
Bytes encode_reply(std::uint64_t id, const Result<T>& result) {
  if (!result) return encode_reply(id, result.error());
  if constexpr (std::is_void_v<T>) return encode_reply(id, Done{});
  if constexpr (!std::is_void_v<T>) return encode_reply(id, *result);
}

}  // namespace regrow::backupd
