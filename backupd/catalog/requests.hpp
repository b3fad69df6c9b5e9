#pragma once

#include <variant>

#include "backupd/images/manifest.hpp"
#include "common/wire/access.hpp"

// The requests of schemas/backup.capnp, which says what they mean.
namespace regrow::backupd {

struct ListBackups {};

struct Attach {
  Origin origin;
  Lsn epoch_start;
  Lsn archived;
};

struct StorePages {
  UploadId upload;
  PageId first_page;
  Lsn min_lsn;
  ByteView pages;
  std::uint64_t checksum = 0;
  std::shared_ptr<const Bytes> owner;  // Of `pages`.
};

struct FinishBackup {
  UploadId upload;
  std::uint32_t page_count = 0;
  Lsn min_lsn;
  Lsn end_lsn;
  Lsn oldest_open_lsn;
};

struct Fetch {
  BackupId backup;
  PageRange pages;
  bool urgent = false;
};

struct Announce {};

struct RequestRoll {
  Lsn lsn;
  BackupId newer_than;
};

struct Verify {
  Bytes cursor;
};

struct Fork {
  Origin origin;
  bool is_temporary = false;
};

struct Drop {};

struct SetArchiver {
  std::string address;
};

struct Request {
  std::uint64_t id = 0;
  Identity identity;
  std::variant<ListBackups, Attach, StorePages, FinishBackup, Fetch, Announce, RequestRoll, Verify, Fork,
               Drop, SetArchiver>
      body;
  Caller caller;
};

}  // namespace regrow::backupd
