#pragma once

#include <memory>
#include <optional>
#include <set>

#include "cluster/client/history.hpp"
#include "cluster/client/status.hpp"
#include "common/base/bytes.hpp"

namespace regrow::client {

class Channel;

// One step of a verification: see schemas/common.capnp.
struct Verified {
  std::uint32_t files = 0;
  std::uint64_t bytes = 0;
  std::uint64_t total_bytes = 0;
  std::vector<std::string> problems;
  Bytes cursor;
};

// A database at one point of its archive.
struct ArchivedState {
  Lsn lsn;
  std::uint32_t page_count = 0;
  std::uint64_t last_commit_us = 0;
  std::set<PageId> unsettled_tables;  // Those that an open transaction has written.
  std::size_t open_transactions = 0;
  std::uint64_t clock_us = 0;  // Of the last commit or mark.
  Lsn unbroken_from;
};

struct RollProgress {
  std::optional<BackupId> backup;
  std::uint64_t pages_left = 0;
};

// The calls to backupd and the archiver that need no node. They block, and wait out a daemon that is busy.
// For one thread.
class BackupClient {
 public:
  // Connects in the background, so it fails only if an address is not valid.
  static Result<BackupClient> open(const std::string& backupd, const std::string& archiver,
                                   const Options& options = {});

  // Answers at once. Call it until it has the backup.
  Result<RollProgress> roll_forward(DatabaseId database, Lsn through, BackupId newer_than);
  // Lasts until backupd stops.
  Status set_archiver(const std::string& address);

  Result<Verified> verify_backups(DatabaseId database, ByteView cursor);
  Result<Verified> verify_archive(Identity identity, ByteView cursor);

  Result<ArchivedState> locate(Identity identity, const Point& point);
  // The first point at or after `lsn`, where locate gives the last one at or before it.
  Result<ArchivedState> locate_from(Identity identity, Lsn lsn);
  Result<History> history(Identity identity, const HistoryQuery& query);
  // Pins the point at backupd, and then begins the clone's archive there. backupd drops a temporary clone
  // by itself once its node has stayed away.
  Status fork(DatabaseId clone, const Origin& origin, bool is_temporary = false);
  // Deletes a clone's backups and its archive.
  Status drop(DatabaseId clone);

  // Up to kMaxFetchPages of a backup, with the log up to `target` replayed. Errc::not_found or Errc::gap may
  // mean that the backup has been retired meanwhile.
  Result<Bytes> rebuild(Identity identity, BackupId backup, PageRange pages, Lsn target);

 private:
  BackupClient(std::shared_ptr<Channel> backupd, std::shared_ptr<Channel> archiver, Duration timeout)
      : backupd_(std::move(backupd)), archiver_(std::move(archiver)), timeout_(timeout) {}

  std::shared_ptr<Channel> backupd_;
  std::shared_ptr<Channel> archiver_;
  Duration timeout_;
};

}  // namespace regrow::client
