#pragma once

// backupd's protocol: schemas/backup.capnp as plain structs. See messages.hpp.

#include <optional>
#include <span>

#include "common/peers/messages.hpp"
#include "common/wire/waiting_settings.hpp"

namespace regrow::backupd {

using UploadId = Id<struct UploadTag, std::uint64_t>;

// The requests. Each names its answer.

// ListBackups, Attach, FinishBackup and Fork are answered with a Listing.
struct ListBackups {};

struct Attach {
  Origin origin;
  Lsn epoch_start;
  Lsn archived;  // How far the node's archiver has the log.
};

struct FinishBackup {
  UploadId upload;
  std::uint32_t page_count = 0;
  Lsn min_lsn;
  Lsn end_lsn;
  Lsn oldest_open_lsn;
};

struct Fork {
  Origin origin;
  bool is_temporary = false;
};

// Announce, StorePages, Drop and SetArchiver are answered with Done.
struct Announce {};

struct StorePages {
  UploadId upload;
  PageId first_page;
  Lsn min_lsn;
  ByteView pages;
  std::uint64_t checksum = 0;

  // With the checksum that binds the pages to their database and their place (R10).
  StorePages sealed(DatabaseId database) const;
};

struct Drop {};

struct SetArchiver {
  std::string address;
};

// Answered with an ImagesView.
struct Fetch {
  BackupId backup;  // 0 asks for the newest backup that has these pages undamaged.
  PageRange pages;
  bool urgent = false;
};

// Answered with RollProgress.
struct RequestRoll {
  Lsn lsn;
  BackupId newer_than;
};

// Answered with Verified.
struct Verify {
  Bytes cursor;
};

// Answered with Coverage.
struct CoverageQuery {};

// How much each range of kBackupRangePages pages has been used lately (node/restore/page_heat.hpp). As a
// request, it is answered with Done.
struct HeatSummary {
  static constexpr std::size_t kMaxLevels = 32 * kKiB;

  std::uint32_t ranges_per_level = 1;
  Bytes levels;

  // `heats` has one for each range.
  static HeatSummary of(std::span<const float> heats);
  // Fails if the summary is outside the limits in the schema.
  Status check() const;
  // These two take any range of any summary. A higher level is a higher heat.
  std::uint8_t level_of(std::size_t range) const;
  float heat_of(std::size_t range) const;
};

// Answered with a HeatSummary.
struct HeatQuery {};

// These three, Renew, Release and StandingQuery are answered with Done, and with a Standing.
using regrow::Renew;

struct StandIn {
  RawLog log;
  Lsn archived;  // The archiver's last acknowledged LSN.
  std::uint64_t limit_bytes = 0;
};

struct Fence {
  std::uint64_t attempt = 0;
  std::uint64_t takeover_id = 0;  // `claim` in the schema.
  Taker taker;
};

struct OpenEpoch {
  std::uint64_t attempt = 0;
  std::uint64_t takeover_id = 0;  // `claim` in the schema.
};

using Request = PeerRequest<ListBackups, Attach, StorePages, FinishBackup, Fetch, Announce, RequestRoll,
                            Verify, Fork, Drop, SetArchiver, CoverageQuery, Renew, StandIn, Release,
                            StandingQuery, Fence, OpenEpoch, LogQuery, HeatSummary, HeatQuery>;

// The answers.

struct Done {};

struct BackupInfo {
  Identity identity;
  BackupId id;
  std::int64_t unix_ms = 0;
  std::uint32_t page_count = 0;
  Lsn min_lsn;
  Lsn end_lsn;
  std::uint64_t stored_bytes = 0;
  std::uint64_t added_bytes = 0;
  Lsn oldest_open_lsn;
  bool is_rolled_forward = false;
  Origin origin;
  bool is_inherited = false;
  bool is_in_bucket = false;
  friend bool operator==(const BackupInfo&, const BackupInfo&) = default;
};

struct Listing {
  std::vector<BackupInfo> backups;  // The usable backups, oldest first.

  // These two are filled in only for ListBackups.
  std::vector<BackupInfo> damaged;
  WaitingSettings settings;

  // These are filled in only for Attach.
  std::optional<std::vector<std::string>> disks;
  std::vector<std::string> warnings;
  bool is_newest_unusable = false;
  bool is_read_only = false;
};

// Pages of a backup, as they are stored: Images in the schema.
struct ImagesView {
  BackupId backup;
  Lsn min_lsn;
  std::uint32_t page_count = 0;  // Of the whole backup.
  std::vector<ByteView> blocks;
  DatabaseId owner;
};

struct RollProgress {
  std::optional<BackupInfo> backup;  // Set once the roll-forward is complete.
  std::uint64_t pages_left = 0;
};

struct Coverage {
  struct Restorable {
    LsnRange lsns;  // Here the end is included.
    std::int64_t backup_unix_ms = 0;
  };

  std::vector<Restorable> restorable;
  Lsn uploaded_lsn;
};

using Reply = PeerReply<Done, Listing, ImagesView, RollProgress, Verified, Coverage, RawLog, HeatSummary>;

// For a caller.
Bytes encode_request(const Request& request);
Reply decode_reply(const Bytes& message);
// Reads no more of a reply than its id.
Result<std::uint64_t> reply_id(const Bytes& message);

// For backupd.
Request decode_request(const Bytes& message);
Bytes encode_reply(std::uint64_t id, Reply::Body body, std::optional<Standing> standing = {});

}  // namespace regrow::backupd
