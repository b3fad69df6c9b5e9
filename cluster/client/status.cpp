#include "cluster/client/status.hpp"

#include "cluster/client/ask.hpp"

namespace regrow::client {

Result<std::vector<ArchiveStatus>> archiver_status(const std::string& address, const Options& options) {
  REGROW_LET(channel, open_archiver(address, options));
  return channel.ask_once<archiver::Archives>({}, archiver::StatusQuery{});
}

Result<backupd::Listing> backupd_status(const std::string& address, const Options& options) {
  REGROW_LET(channel, open_backupd(address, options));
  return channel.ask_once<backupd::Listing>({}, backupd::ListBackups{});
}

Result<std::vector<BackupInfo>> list_backups(const std::string& address, const Options& options) {
  REGROW_LET(status, backupd_status(address, options));
  return std::move(status.backups);
}

Result<ArchivedState> preview_takeover(const std::string& archiver, Identity next, const Options& options) {
  REGROW_LET(channel, open_archiver(archiver, options));
  return channel.ask_once<ArchivedState>(next, archiver::TakeOver{.claim = 1, .dry_run = true});
}

}  // namespace regrow::client
