#include "common/failover/lease_book.hpp"

#include "common/failover/lease_file.hpp"
#include "common/format/file_header.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/access.hpp"

namespace regrow {
namespace {

// A Lease::Save, which also logs the changes that an operator would want to know of.
class LeaseSaver {
 public:
  LeaseSaver(Disk& disk, std::string folder, DatabaseId database, const LeaseRecord& saved)
      : disk_(&disk), folder_(std::move(folder)), database_(database), saved_(saved) {}

  Status operator()(const LeaseRecord& record) {
    const Status written = write_lease_file(*disk_, folder_, database_, record);
    const bool failed_before = std::exchange(has_failed_, !written);
    if (written) {
      log_changes(std::exchange(saved_, record), record);
      return {};
    }
    const Failure failure = with_context(written.error(), "cannot record the database's lease");
    if (!failed_before) log::error("{}", failure.value().message);
    // R15: a missing file means probation too.
    const bool begins_probation = record.is_on_probation && !saved_.is_on_probation;
    if (begins_probation && disk_->remove(lease_path(folder_, database_)))
      static_cast<void>(disk_->sync_folder(folder_));
    return failure;
  }

 private:
  void log_changes(const LeaseRecord& before, const LeaseRecord& after) const {
    const auto say = [&](bool has_changed, const char* what) {
      if (has_changed) log::info("database {}: {}", format_database_id(database_), what);
    };
    say(before.is_on_probation != after.is_on_probation,
        after.is_on_probation ? "this daemon is on probation" : "this daemon's probation is over");
    say((before.length_ms == 0) != (after.length_ms == 0),
        after.length_ms == 0 ? "leases are disarmed" : "leases are armed");
    say(after.is_fenced && before.attempt != after.attempt, "its node is fenced, for a takeover");
    say(before.is_fenced && !after.is_fenced,
        after.takeover_id == 0 ? "its node is back, and has lifted the fence" : "the takeover is complete");
  }

  Disk* disk_;
  std::string folder_;
  DatabaseId database_;
  LeaseRecord saved_;
  bool has_failed_ = false;
};

}  // namespace

Result<LeaseBook> LeaseBook::open(Ports& ports, std::string folder, const OldDatabases& old_databases) {
  LeaseBook book(ports, std::move(folder));
  Disk& disk = ports.disk();
  const Result<std::vector<std::string>> names = disk.list(book.folder_);
  if (!names && names.error().code == Errc::not_found) {
    // A crash or a failure in here leaves databases on probation, which is safe.
    const std::vector<DatabaseId> old = old_databases();
    if (!disk.make_folder(book.folder_)) return book;
    const LeaseRecord trusted{.is_on_probation = false};
    for (const DatabaseId database : old) {
      if (write_lease_file(disk, book.folder_, database, trusted)) book.add(database, trusted);
    }
    return book;
  }
  REGROW_TRY(names);
  for (const std::string& name : *names) {
    const std::optional<DatabaseId> database = parse_lease_name(name);
    if (!database) continue;
    const Result<LeaseRecord> record = recover_lease_file(disk, book.folder_, *database);
    if (record) {
      book.add(*database, *record);
      continue;
    }
    const std::string path = lease_path(book.folder_, *database);
    if (record.error().code == Errc::invalid_argument)
      return with_context(record.error(), "cannot use " + path);
    log::warning("cannot use {}, so this daemon is on probation: {}", path, record.error().message);
    // If the file could be read at a later start, it would bring back a stale record.
    static_cast<void>(write_lease_file(disk, book.folder_, *database, book.of(*database).record()));
  }
  return book;
}

Lease& LeaseBook::add(DatabaseId database, const std::optional<LeaseRecord>& saved) {
  const LeaseSaver saver(ports_->disk(), folder_, database, saved.value_or(LeaseRecord()));
  return leases_.try_emplace(database, saved, saver, started_, ports_->random()).first->second;
}

Lease& LeaseBook::of(DatabaseId database) {
  const auto found = leases_.find(database);
  return found != leases_.end() ? found->second : add(database, std::nullopt);
}

std::vector<DatabaseId> LeaseBook::databases() const {
  std::vector<DatabaseId> all;
  all.reserve(leases_.size());
  for (const auto& [database, lease] : leases_) all.push_back(database);
  return all;
}

Status LeaseBook::forget(DatabaseId database) {
  leases_.erase(database);
  Disk& disk = ports_->disk();
  const Result<std::vector<std::string>> names = disk.list(folder_);
  if (!names) return allow_missing(Failure(names.error()));
  for (const std::string& name : *names) {
    if (name.starts_with(format_database_id(database))) REGROW_TRY(disk.remove(folder_ + "/" + name));
  }
  return disk.sync_folder(folder_);
}

std::vector<DatabaseId> databases_of_format_1(FileStore& files, std::string_view control_suffix) {
  std::vector<DatabaseId> old;
  for (const FileStore::Entry& file : files.list(control_suffix).value_or(std::vector<FileStore::Entry>())) {
    const Bytes start = files.read(file.name, 0, kFileHeaderBytes).value_or(Bytes());
    const Result<FileHeader> header = decode_file_header(start, FileKind::control);
    if (header && format_version_of(start) == 1) old.push_back(header->identity.database);
  }
  return old;
}

void report_standing(Report& report, const char* daemon, DatabaseId database, const Standing& standing) {
  const Report::Labels labels{{"daemon", daemon}, {"database", format_database_id(database)}};
  report.add("failover_lease_seconds", "The length of the node's leases, or 0 if it takes none.",
             static_cast<double>(standing.length_ms) / 1000, labels);
  report.add("failover_wait_seconds", "How long until this daemon would let another node take over.",
             static_cast<double>(standing.wait_ms) / 1000, labels);
  report.add("failover_probation", "Whether leases are armed, and this daemon is on probation.",
             standing.length_ms > 0 && standing.probation != 0, labels);
  report.add("failover_standbys", "Standbys that this daemon has heard from in the last 10 s.",
             standing.standbys.size(), labels);
}

}  // namespace regrow
