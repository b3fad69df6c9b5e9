#pragma once

#include "backupd/catalog/requests.hpp"
#include "backupd/catalog/verification.hpp"
#include "backupd/images/image_reader.hpp"
#include "backupd/roll_forward/roll_schedule.hpp"
#include "common/wire/waiting_settings.hpp"

// Between the messages of schemas/backup.capnp and plain values.
namespace regrow::backupd {

// The answer to `attach`.
struct Attached {
  BackupList backups;
  bool is_newest_unusable = false;
  std::vector<std::string> disks;
  std::vector<std::string> warnings;
};

// Fills in `request`. On a failure its id is the one to answer with. A fetch's range is checked here.
Status decode_request(Bytes body, Request& request);
Status authorize(const Request& request);

Bytes encode_reply(std::uint64_t id, const Status& done);
Bytes encode_reply(std::uint64_t id, const Result<BackupList>& backups, const BackupList& damaged = {},
                   const std::function<bool(const Backup&)>& is_in_bucket = nullptr,
                   const WaitingSettings& settings = {});
Bytes encode_reply(std::uint64_t id, const Result<Attached>& attached);
Bytes encode_reply(std::uint64_t id, const Result<RollProgress>& progress);
Bytes encode_reply(std::uint64_t id, const Result<Verified>& step);
Bytes encode_reply(std::uint64_t id, const Result<Images>& images);

}  // namespace regrow::backupd
