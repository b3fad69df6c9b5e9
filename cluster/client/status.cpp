#include "cluster/client/status.hpp"

#include "cluster/client/daemon_protocols.hpp"
#include "common/wire/waiting_settings_wire.hpp"

namespace regrow::client {
namespace {

template <class Request, class Fill>
Result<Bytes> ask_once(const Protocol& protocol, const std::string& address, const Options& options,
                       Fill fill) {
  REGROW_LET(channel, Channel::open(protocol, address, options));
  Bytes request = encode_message<Request>([&](typename Request::Builder out) {
    out.setId(channel.next_id());
    fill(out);
  });
  std::optional<Channel::Outcome> outcome;
  channel.call(std::move(request), options.timeout,
               [&](Channel::Outcome result) { outcome = std::move(result); });
  while (!outcome) channel.poll(kNever);
  if (!*outcome) return Failure(error_of(outcome->error()));
  return std::move(**outcome);
}

std::vector<ArchiveStatus> read_archives(wire::ArchiveReply::Reader reply) {
  std::vector<ArchiveStatus> archives;
  for (const auto in : reply.getStatus()) {
    archives.push_back({read_identity(in.getIdentity()), Lsn{in.getStartLsn()}, Lsn{in.getSortedLsn()},
                        Lsn{in.getDurableLsn()}, in.getRuns(), in.getRunBytes(), read_texts(in.getWarnings()),
                        read_origin(in.getOrigin())});
    for (const auto stretch : in.getStretches()) {
      archives.back().stretches.push_back({Lsn{stretch.getFromLsn()}, Lsn{stretch.getToLsn()}});
    }
    archives.back().is_encrypted = in.getIsEncrypted();
    archives.back().settings = read_waiting_settings(in.getSettings());
    if (!in.hasBucket()) continue;
    const auto bucket = in.getBucket();
    archives.back().bucket = {bucket.getUrl(), Lsn{bucket.getUploadedLsn()}, bucket.getLagMs(),
                              bucket.getPendingBytes()};
  }
  return archives;
}

std::vector<BackupInfo> read_backups(wire::BackupReply::Reader reply) {
  std::vector<BackupInfo> backups;
  for (const auto in : reply.getBackups()) {
    backups.push_back({read_identity(in.getIdentity()), BackupId{in.getBackupId()}, in.getUnixMs(),
                       in.getPageCount(), Lsn{in.getMinLsn()}, Lsn{in.getEndLsn()}, in.getStoredBytes(),
                       in.getAddedBytes(), Lsn{in.getOldestOpenLsn()}, in.getRolledForward(),
                       read_origin(in.getOrigin()), in.getInherited(), in.getIsInBucket()});
  }
  return backups;
}

}  // namespace

Result<std::vector<ArchiveStatus>> archiver_status(const std::string& address, const Options& options) {
  REGROW_LET(reply, ask_once<wire::ArchiveRequest>(kArchiveProtocol, address, options,
                                                   [](auto request) { request.setStatus(); }));
  return read_reply<wire::ArchiveReply>(reply, wire::ArchiveReply::STATUS, read_archives);
}

Result<BackupdStatus> backupd_status(const std::string& address, const Options& options) {
  REGROW_LET(reply, ask_once<wire::BackupRequest>(kBackupProtocol, address, options,
                                                  [](auto request) { request.setList(); }));
  return read_reply<wire::BackupReply>(reply, wire::BackupReply::BACKUPS, [](wire::BackupReply::Reader in) {
    return BackupdStatus{read_backups(in), read_waiting_settings(in.getSettings())};
  });
}

Result<std::vector<BackupInfo>> list_backups(const std::string& address, const Options& options) {
  REGROW_LET(status, backupd_status(address, options));
  return std::move(status.backups);
}

Result<Handover> preview_takeover(const std::string& archiver, Identity next, const Options& options) {
  const auto fill = [next](wire::ArchiveRequest::Builder request) {
    write_identity(request.initIdentity(), next);
    auto take_over = request.initTakeOver();
    take_over.setClaim(1);
    take_over.setDryRun(true);
  };
  REGROW_LET(reply, ask_once<wire::ArchiveRequest>(kArchiveProtocol, archiver, options, fill));
  return read_reply<wire::ArchiveReply>(
      reply, wire::ArchiveReply::HANDOVER, [](wire::ArchiveReply::Reader in) {
        const auto handover = in.getHandover();
        return Handover{Lsn{handover.getEndLsn()}, handover.getLastCommitUs(), handover.getOpen().size()};
      });
}

}  // namespace regrow::client
