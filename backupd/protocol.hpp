#pragma once

#include "backupd/catalog_view.hpp"
#include "backupd/image_reader.hpp"
#include "backupd/requests.hpp"

// Between the messages of schemas/backup.capnp and plain values.
namespace regrow::backupd {

// Fills in `request`. On a failure its id is the one to answer with. A fetch's range is checked here.
Status decode_request(Bytes body, Request& request);
Status authorize(const Request& request);

Bytes encode_reply(std::uint64_t id, const Status& done);
Bytes encode_reply(std::uint64_t id, const Result<BackupList>& backups,
                   const std::vector<std::string>& disks = {});
Bytes encode_reply(std::uint64_t id, const Result<Images>& images);

}  // namespace regrow::backupd
