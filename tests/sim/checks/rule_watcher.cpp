#include "tests/sim/checks/rule_watcher.hpp"

#include "archiver/tail/tail_format.hpp"
#include "common/format/file_header.hpp"
#include "common/format/tree_page.hpp"
#include "common/wire/wire.hpp"
#include "schemas/archive.capnp.h"
#include "schemas/backup.capnp.h"

namespace regrow::sim {
namespace {

// A copy in the cache may be lost at any time.
bool is_immutable(std::string_view path) {
  if (path.find("/cache/") != std::string_view::npos) return false;
  return path.ends_with(".run") || path.ends_with(".img") || path.ends_with(".manifest");
}

// A data file's name ends in -EPOCH-GENERATION.db.
bool is_of_epoch(std::string_view data_file, Epoch epoch) {
  return data_file.substr(0, data_file.rfind('-')).ends_with(fmt::format("-{}", epoch.value));
}

// Only for reading.
TreePage page_at(ByteView pages, std::size_t offset) {
  return TreePage(Page(const_cast<char*>(pages.data()) + offset));
}

template <class Root, class Look>
void look_at(const Bytes& body, Look look) {
  static_cast<void>(decode_message<Root>(body, [&](typename Root::Reader message) {
    look(message);
    return Status();
  }));
}

}  // namespace

RuleWatcher::RuleWatcher(Cluster& cluster) : cluster_(cluster), journal_(cluster.journal()) {
  begin_reign({}, Epoch{1});
  cluster.set_observer(this);
}

RuleWatcher::~RuleWatcher() { cluster_.set_observer(nullptr); }

std::vector<Reign> RuleWatcher::reigns() const {
  std::vector<Reign> all;
  all.reserve(logs_.size());
  for (const LogWatcher& log : logs_) all.push_back(log.reign());
  return all;
}

std::size_t RuleWatcher::reign_of(const Machine& node) const { return disks_.at(node.name()).reign; }

std::size_t RuleWatcher::DiskState::reign_in(std::string_view path) const {
  const auto found = reigns.find(folder_of(std::string(path)));
  return found == reigns.end() ? reign : found->second;
}

void RuleWatcher::begin_reign(Reign reign, Epoch epoch) {
  if (reign.promised) first_reign_ = logs_.size();
  reign.has_leases = cluster_.node().settings.node.durability == Durability::remote;
  reign.is_overtaken = first_reign_ < logs_.size() && epoch < logs_[latest_reign_].epoch();
  if (!reign.is_overtaken) latest_reign_ = logs_.size();
  logs_.emplace_back(journal_, std::move(reign), epoch);
  stand_ins_.emplace_back(journal_);
  archivers_.push_back(&disks_[cluster_.archiver().name()]);
}

Lsn RuleWatcher::archived_in(std::size_t reign) const {
  return std::max(logs_[reign].reign().start, archivers_[reign]->archived);
}

Lsn RuleWatcher::copied(std::size_t reign) const {
  return std::max(archived_in(reign), stand_ins_[reign].end());
}

std::size_t RuleWatcher::reign_sent_by(std::string_view machine, Epoch epoch) const {
  const std::size_t own = disks_.find(machine)->second.reign;
  for (std::size_t reign = logs_.size(); logs_[own].epoch() != epoch && reign-- > 0;) {
    if (logs_[reign].epoch() == epoch) return reign;
  }
  return own;
}

bool RuleWatcher::may_have_lacked_lease(const Machine& node, Instant since) const {
  return logs_[reign_of(node)].reign().has_leases &&
         !disks_.at(node.name()).lease.has_held_since(since, cluster_.world().now());
}

void RuleWatcher::on_starting(Machine& machine) {
  DiskState& disk = disks_[machine.name()];
  disk.failed_syncs.clear();
  disk.unsynced_names.clear();
  disk.has_failed_folder_sync = disk.has_recovered = false;
  disk.lease.on_loss();
  if (machine.role() == Role::archiver && !cluster_.has_bucket())
    runs_.on_starting(machine.disk().files_under("/"));
  // A write that the power cut short may have reached the medium, and a read-only disk gets no sync to show
  // it.
  if (machine.role() == Role::archiver && machine.has_met_error()) {
    for (const std::string& path : machine.disk().files_under("/")) {
      if (path.ends_with(".tail") && path.find("/tail/") != path.npos)
        on_archiver_sync(disk, *machine.disk().find(path));
    }
  }
  if (&machine == &cluster_.node()) page_writes_ = checkpoints_ = data_files_made_ = 0;
}

bool RuleWatcher::has_probation_from_errors() {
  return disks_[cluster_.archiver().name()].has_probation_from_errors ||
         disks_[cluster_.backupd().name()].has_probation_from_errors;
}

void RuleWatcher::on_started(Machine& machine) {
  disks_[machine.name()].has_probation_from_errors |= machine.has_met_error();
  for (const std::string& path : machine.disk().files_under("/")) {
    if (machine.role() != Role::node && path.ends_with(".draft") && !machine.has_met_error())
      journal_.violate("R6: start-up left the orphan {}", path);
  }
}

// A node may first wait for the daemons. It has recovered its log by the time that it turns to its data file.
void RuleWatcher::on_data_file_call(Machine& machine, std::string_view data_file) {
  DiskState& disk = disks_[machine.name()];
  LogWatcher& log = logs_[disk.reign];
  if (disk.has_recovered || !is_of_epoch(data_file, log.epoch())) return;
  disk.has_recovered = true;
  const Inode* newest_log = nullptr;
  const std::string folder = machine.log_folder();
  for (const std::string& path : machine.disk().files_under(folder)) {
    if (path.ends_with(".wal") && folder_of(path) == folder) newest_log = machine.disk().find(path);
  }
  if (newest_log != nullptr) log.on_recovered(*newest_log);
}

void RuleWatcher::on_call(Machine& machine, const DiskCall& call) {
  if (call.path.ends_with(".db")) on_data_file_call(machine, call.path);
  if (call.kind == DiskCall::Kind::read) return;
  // A fault may be waiting for one of the counts.
  if (call.kind == DiskCall::Kind::commit || call.path.ends_with(".db")) cluster_.wake();
  DiskState& disk = disks_[machine.name()];
  const std::string path(call.path);
  if (call.kind == DiskCall::Kind::sync && disk.failed_syncs.contains(path))
    journal_.violate("R9: {} is synced again after a sync that failed", path);
  // These are written anew, from memory, so the next sync does not rely on what the failed one left.
  if (call.kind == DiskCall::Kind::write &&
      (path.ends_with(".lease") || (path.ends_with(".standin") && call.offset == 0)))
    disk.failed_syncs.erase(path);
  if ((call.kind == DiskCall::Kind::write || call.kind == DiskCall::Kind::truncate) &&
      disk.foreign.contains(path))
    journal_.violate("R10: {} is another database's, but is written", path);
  if (machine.role() == Role::node) return on_node_call(machine, disk, call);
  // backupd may take an error for the loss of its stand-in log, and then goes on probation.
  if (machine.role() == Role::backupd && machine.has_met_error()) note_stand_in_lost();
  if (machine.role() == Role::backupd && !cluster_.has_bucket()) backups_.on_call(call, archived_);
  on_store_call(disk, call);
}

void RuleWatcher::on_node_call(Machine& machine, DiskState& disk, const DiskCall& call) {
  if (call.kind == DiskCall::Kind::write && call.path.ends_with(".db")) on_page_write(machine, disk, call);
  for (const Metadata::Change& change : call.changes) on_control_change(machine, disk, call.path, change);
  if ((call.kind == DiskCall::Kind::rename || call.kind == DiskCall::Kind::remove) &&
      call.path.ends_with(".wal") && call.path.find("/replaced-") == call.path.npos) {
    const std::size_t reign = disk.reign_in(call.path);
    if (call.target.find("/replaced-") != call.target.npos) return journal_.mark(Mark::log_set_aside);
    journal_.mark(Mark::log_file_recycled);
    if (logs_[reign].end_of(std::string(call.path)) > archived_)
      journal_.violate("R4: {} goes, but the archive reaches only LSN {}", call.path, archived_.value);
  }
}

void RuleWatcher::on_page_write(Machine& machine, DiskState& disk, const DiskCall& call) {
  std::vector<Lsn>& lsns = disk.page_lsns[std::string(call.path)];
  const bool is_current = &machine == &cluster_.node();
  if (call.offset == 0) {
    data_files_made_ += is_current ? 1 : 0;
    return lsns.clear();
  }
  page_writes_ += is_current ? 1 : 0;
  Lsn durable;
  for (const auto& [folder, reign] : disk.reigns) {
    if (reign == disk.reign || is_of_epoch(call.path, logs_[reign].epoch()))
      durable = std::max(durable, logs_[reign].durable());
  }
  // Each attempt of that baseline copies the backup over what the last one had replayed.
  const bool may_start_over = machine.settings.restore.mode == RestoreMode::aries;
  for (std::size_t at = 0; at < call.bytes.size(); at += kPageBytes) {
    const TreePage page = page_at(call.bytes, at);
    const std::size_t number = (call.offset + at) / kPageBytes - 1;
    if (lsns.size() <= number) lsns.resize(number + 1);
    if (page.lsn() >= durable)
      journal_.violate("R1: page {} is written at LSN {}, but the log is durable only up to {}", number,
                       page.lsn().value, durable.value);
    if (page.lsn() < lsns[number] && !may_start_over)
      journal_.violate("R8: page {} of {} goes back from LSN {} to {}", number, call.path, lsns[number].value,
                       page.lsn().value);
    lsns[number] = page.lsn();
    if (page.kind() == PageKind::tree && page.level() >= 2) journal_.mark(Mark::three_level_tree);
  }
}

// The values are laid out in node/base/control_store.cpp.
void RuleWatcher::on_control_change(Machine& machine, DiskState& disk, std::string_view path,
                                    const Metadata::Change& change) {
  if (!change.value) return;
  if (change.key == "header") {
    const FileHeader header = decode_file_header(*change.value, FileKind::control).value();
    disk.reigns[folder_of(std::string(path))] = header.identity.epoch == Epoch{1} ? 0 : logs_.size();
    if (header.identity.epoch == Epoch{1}) return;
    if (Lsn{header.position} > archived_) journal_.violate("R11: a takeover begins beyond the archive's end");
    if (!machine.settings.node.takeover) journal_.mark(Mark::failover, machine.name());
    disk.reign = logs_.size();
    begin_reign({Lsn{header.position}, {}, std::exchange(promised_, std::nullopt)}, header.identity.epoch);
    disk.lease.on_loss();
  }
  if (change.key != "checkpoint") return;
  checkpoints_ += &machine == &cluster_.node() ? 1 : 0;
  const Lsn lsn{ByteReader(*change.value).varint()};
  // A takeover's first comes in one commit with its header.
  if (lsn > logs_[disk.reign_in(path)].durable() && machine.epoch() != Epoch{})
    journal_.violate("R1: a checkpoint at LSN {} is ahead of the durable log", lsn.value);
}

void RuleWatcher::on_store_call(const DiskState& disk, const DiskCall& call) {
  if ((call.kind == DiskCall::Kind::write || call.kind == DiskCall::Kind::truncate) &&
      is_immutable(call.path))
    journal_.violate("R6: {} is changed under its final name", call.path);
  if (call.kind == DiskCall::Kind::rename && call.file != nullptr && is_immutable(call.target) &&
      call.file->contents() != call.file->medium())
    journal_.violate("R6: {} gets its name before it is synced", call.target);
  if (call.kind == DiskCall::Kind::commit && !disk.unsynced_names.empty() && !disk.has_failed_folder_sync)
    journal_.violate("R6: {} is changed before the name of {} is synced", call.path,
                     *disk.unsynced_names.begin());
}

void RuleWatcher::on_return(Machine& machine, const DiskCall& call, bool succeeded) {
  DiskState& disk = disks_[machine.name()];
  const std::string path(call.path);
  if (succeeded && machine.role() == Role::archiver && !cluster_.has_bucket()) runs_.on_done(call);
  if (!succeeded) {
    // Its pages, and those that were written with them, count as not written.
    if (call.kind == DiskCall::Kind::write) disk.page_lsns.erase(path);
    if (call.kind == DiskCall::Kind::sync) disk.failed_syncs.insert(path);
    if (call.kind == DiskCall::Kind::sync_folder) disk.has_failed_folder_sync = true;
  } else if (call.kind == DiskCall::Kind::create || call.kind == DiskCall::Kind::rename) {
    disk.failed_syncs.erase(call.kind == DiskCall::Kind::create ? path : std::string(call.target));
    disk.foreign.erase(path);
    if (is_immutable(call.target)) disk.unsynced_names.emplace(call.target);
  } else if (call.kind == DiskCall::Kind::sync_folder) {
    std::erase_if(disk.unsynced_names,
                  [&](const std::string& name) { return name.substr(0, name.rfind('/') + 1) == path; });
  } else if (call.kind == DiskCall::Kind::sync && machine.role() == Role::archiver) {
    on_archiver_sync(disk, *call.file);
  } else if (call.kind == DiskCall::Kind::sync && path.ends_with(".standin")) {
    for (std::size_t reign = 0; reign < stand_ins_.size(); ++reign)
      stand_ins_[reign].on_synced(*call.file, archived_in(reign));
  } else if (call.kind == DiskCall::Kind::remove && path.ends_with(".standin")) {
    if (&machine == &cluster_.backupd())
      stand_ins_[latest_reign_].on_removed(machine.disk(), path, archived_in(latest_reign_));
  } else if (call.kind == DiskCall::Kind::sync && path.ends_with(".wal")) {
    logs_[disk.reign_in(path)].on_synced(*call.file);
  }
}

void RuleWatcher::on_archiver_sync(DiskState& disk, const Inode& file) {
  const Result<FileHeader> header = decode_file_header(file.medium(), FileKind::tail);
  if (!header) return;
  const auto tail =
      archiver::decode_tail(file.medium(), {header->identity.database, Lsn{header->position}}, std::nullopt);
  Lsn& archived = header->origin.parent == DatabaseId{} ? archived_ : archived_of_clones_;
  if (tail) archived = std::max(archived, tail->end);
  if (tail && &archived == &archived_) disk.archived = std::max(disk.archived, tail->end);
}

void RuleWatcher::on_packet(const Transit& packet) {
  if (packet.to.empty() && packet.from.starts_with("node")) return on_client_reply(packet);
  if (packet.from == cluster_.backupd().name() && packet.to.starts_with("node"))
    return on_backup_reply(packet);
  if (packet.from == cluster_.archiver().name()) return on_archive_reply(packet);
  if (packet.to == cluster_.archiver().name()) runs_.on_request(packet.body);
  // The rest is about the cluster's own machines, and not clients or clones.
  if (!disks_.contains(packet.from)) return;
  if (packet.to == cluster_.archiver().name()) on_archive_request(packet);
  if (packet.to == cluster_.backupd().name()) on_backup_request(packet);
  // A cluster that a comeback has replaced goes on for a while, and its backupd may stand in too.
  if (packet.to.starts_with("backupd")) on_stand_in_request(packet);
}

// A node begins to serve no sooner than it records its takeover, so this is stricter than R14.
void RuleWatcher::on_client_reply(const Transit& packet) {
  const std::size_t reign = disks_.find(packet.from)->second.reign;
  if (is_replaced(reign) && logs_[reign].reign().has_leases && tells_of_data(packet.body))
    journal_.violate("R14: {} answers after another node has taken over", packet.from);
}

void RuleWatcher::on_archive_request(const Transit& packet) {
  look_at<wire::ArchiveRequest>(packet.body, [&](wire::ArchiveRequest::Reader request) {
    LeaseWatcher& lease = disks_.find(packet.from)->second.lease;
    if (request.isRenew())
      lease.on_request(Role::archiver, request.getId(), request.getRenew(), cluster_.world().now());
    if (request.isRelease()) lease.on_loss();
    if (request.isTrim())
      backups_.on_trim(DatabaseId{request.getIdentity().getDatabase()}, Lsn{request.getTrim()});
    if (!request.isAppend()) return;
    last_append_ = {Lsn{request.getAppend().getLsn()}, Bytes(view_of(request.getAppend().getRecords()))};
    const Epoch epoch{request.getIdentity().getEpoch()};
    if (reign_sent_by(packet.from, epoch) != disks_.find(packet.from)->second.reign)
      journal_.mark(Mark::stand_in_taken_over);
    if (!logs_[reign_sent_by(packet.from, epoch)].holds(last_append_.lsn, last_append_.records))
      journal_.violate("R1: {} ships log at LSN {} that is not durable", packet.from, last_append_.lsn.value);
  });
}

void RuleWatcher::on_archive_reply(const Transit& packet) {
  look_at<wire::ArchiveReply>(packet.body, [&](wire::ArchiveReply::Reader reply) {
    const bool is_for_own_node = disks_.contains(packet.to) && packet.to != cluster_.backupd().name();
    if (is_for_own_node && reply.hasStanding() && reply.getStanding().getProbation() == 0)
      disks_.find(packet.from)->second.has_probation_from_errors = false;
    if (is_for_own_node && reply.getStanding().getIsGranted())
      disks_.find(packet.to)->second.lease.on_grant(Role::archiver, reply.getId(), cluster_.world().now());
    const Lsn synced = is_for_own_node ? archived_ : std::max(archived_, archived_of_clones_);
    if (reply.isDurableLsn() && Lsn{reply.getDurableLsn()} > synced)
      journal_.violate("R1: the archiver acknowledges LSN {}, but has synced only {}", reply.getDurableLsn(),
                       synced.value);
  });
}

void RuleWatcher::on_backup_reply(const Transit& packet) {
  look_at<wire::BackupReply>(packet.body, [&](wire::BackupReply::Reader reply) {
    const auto standing = reply.getStanding();
    if (standing.getIsGranted())
      disks_.find(packet.to)->second.lease.on_grant(Role::backupd, reply.getId(), cluster_.world().now());
    if (reply.hasStanding() && standing.getProbation() == 0)
      disks_.find(packet.from)->second.has_probation_from_errors = false;
    const Epoch latest = logs_[latest_reign_].epoch();
    if (reply.hasStanding() && standing.getProbation() == 0 && Epoch{standing.getEpoch()} == latest) {
      const Lsn held{Epoch{standing.getLogEpoch()} == latest ? standing.getLog().getToLsn() : 0};
      stand_ins_[latest_reign_].on_standing(held, standing.getIsCopy(), archived_in(latest_reign_));
    }
    // A backupd that cannot sync the log that it has found still offers it, but is no copy.
    if (standing.getLogEpoch() == 0 || !standing.getIsCopy()) return;
    const Lsn synced = copied(reign_sent_by(packet.to, Epoch{standing.getLogEpoch()}));
    if (Lsn{standing.getLog().getToLsn()} > synced) {
      journal_.violate("R15: backupd acknowledges LSN {}, but has synced only {}",
                       standing.getLog().getToLsn(), synced.value);
    }
  });
}

void RuleWatcher::on_stand_in_request(const Transit& packet) {
  look_at<wire::BackupRequest>(packet.body, [&](wire::BackupRequest::Reader request) {
    if (!request.isStandIn()) return;
    const std::size_t reign = reign_sent_by(packet.from, Epoch{request.getIdentity().getEpoch()});
    const Lsn lsn{request.getStandIn().getLsn()};
    const ByteView records = view_of(request.getStandIn().getRecords());
    if (!logs_[reign].holds(lsn, records))
      journal_.violate("R1: {} sends the stand-in log at LSN {} that is not durable", packet.from, lsn.value);
    stand_ins_[reign].on_sent(lsn, records);
  });
}

void RuleWatcher::on_backup_request(const Transit& packet) {
  look_at<wire::BackupRequest>(packet.body, [&](wire::BackupRequest::Reader request) {
    LeaseWatcher& lease = disks_.find(packet.from)->second.lease;
    if (request.isRenew()) {
      if (request.getRenew().getLiftFence() != 0) journal_.mark(Mark::fence_lifted);
      lease.on_request(Role::backupd, request.getId(), request.getRenew(), cluster_.world().now());
    }
    if (request.isRelease()) lease.on_loss();
    if (request.isFence()) {
      const std::uint64_t attempt = request.getFence().getAttempt();
      if (attempt == last_fence_.first && packet.from != last_fence_.second)
        journal_.mark(Mark::takers_raced);
      last_fence_ = {attempt, std::string(packet.from)};
    }
    if (request.isStore()) {
      Lsn& newest = newest_uploaded_[request.getStore().getUpload()];
      const ByteView pages = view_of(request.getStore().getPages());
      for (std::size_t at = 0; at < pages.size(); at += kPageBytes)
        newest = std::max(newest, page_at(pages, at).lsn());
    }
    if (request.isFinish() && newest_uploaded_[request.getFinish().getUpload()] >= archived_)
      journal_.violate("R1: a backup is finished before the archive reaches its newest page");
  });
}

}  // namespace regrow::sim
