#pragma once

#include <memory>

#include "cluster/client/options.hpp"
#include "common/peers/archive.hpp"
#include "common/peers/backup.hpp"

namespace regrow::client {

using archiver::ArchivedState;
using archiver::ArchiveStatus;
using archiver::Event;
using archiver::History;
using archiver::HistoryQuery;
using backupd::BackupInfo;
using Point = archiver::Locate;

// Each of these three calls blocks, on a connection of its own, and answers for every database that the
// daemon holds. Client::status asks the node.
Result<std::vector<ArchiveStatus>> archiver_status(const std::string& address, const Options& options = {});
Result<backupd::Listing> backupd_status(const std::string& address, const Options& options = {});
Result<std::vector<BackupInfo>> list_backups(const std::string& address, const Options& options = {});

// What a node would be handed if it took over now, with the epoch of `next`. It blocks, and changes nothing.
Result<ArchivedState> preview_takeover(const std::string& archiver, Identity next,
                                       const Options& options = {});

// The calls to backupd and the archiver that need no node. They block, and wait out a daemon that is busy.
// A command owns it, and uses it from one thread.
class BackupClient {
 public:
  // Connects in the background, so it fails only if an address is not valid.
  static Result<BackupClient> open(const std::string& backupd, const std::string& archiver,
                                   const Options& options = {});

  // Answers at once. Call it until it has the backup.
  Result<backupd::RollProgress> roll_forward(DatabaseId database, Lsn through, BackupId newer_than);
  Result<backupd::Coverage> coverage(DatabaseId database);
  Result<Standing> archiver_standing(Identity identity);
  Result<Standing> backupd_standing(Identity identity);
  // The first part of this range of the stand-in log. It lasts until the next call.
  Result<RawLog> read_stand_in_log(Identity identity, LsnRange lsns);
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
  struct Channels;

  explicit BackupClient(std::shared_ptr<Channels> channels) : to_(std::move(channels)) {}

  std::shared_ptr<Channels> to_;
};

}  // namespace regrow::client
