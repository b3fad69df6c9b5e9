#include "tests/sim/checks/bucket_watcher.hpp"

#include <algorithm>

#include "archiver/bucket/tail_piece.hpp"
#include "common/peers/archive.hpp"
#include "common/peers/backup.hpp"
#include "common/store/prefix.hpp"
#include "tests/sim/checks/backup_watcher.hpp"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;
using backupd::Backup;

constexpr Duration kRoundInterval = 100ms;

// What a takeover would find now: the keys, by their files' names.
using Holdings = std::map<std::string, std::string>;

Holdings holdings_in(BucketService& bucket, const std::string& folder) {
  const Prefix prefix(bucket.direct(), "", folder);
  const std::vector<StoredFile> files = prefix.current_files(prefix.list().value()).value();
  Holdings holdings;
  for (const StoredFile& file : files) holdings[file.name] = prefix.key_of(file);
  return holdings;
}

std::vector<Backup> backups_of(BucketService& bucket, const Holdings& holdings) {
  std::vector<Backup> backups;
  for (const auto& [name, key] : holdings) {
    if (!name.ends_with(backupd::kManifestSuffix)) continue;
    Backup backup = summary_of(bucket.objects().at(key)).value();
    const auto is_held = [&](const backupd::ImageFile& image) {
      return holdings.contains(backup.image_name(image.id));
    };
    // A successor takes it for a damaged backup, and has newer ones.
    if (bucket.may_have_returned(key) && !std::ranges::all_of(backup.images, is_held)) continue;
    backups.push_back(std::move(backup));
  }
  return backups;
}

// How far runs and pieces reach without a gap.
Lsn log_end(const Holdings& holdings, DatabaseId database, Lsn from) {
  for (const auto& [name, key] : holdings) {
    if (const auto run = archiver::parse_run_name(name); run && run->database == database) {
      if (run->lsns.contains(from)) from = run->lsns.end;
    } else if (const auto piece = archiver::PieceName::parse(name); piece && piece->database == database) {
      if (piece->lsns.contains(from)) from = piece->lsns.end;
    }
  }
  return from;
}

// A run that was merged into another, or a piece whose log is in runs.
std::optional<std::string> needless_log(const Holdings& holdings) {
  for (const auto& [wide_name, wide_key] : holdings) {
    const auto wide = archiver::parse_run_name(wide_name);
    if (!wide) continue;
    for (const auto& [name, key] : holdings) {
      const auto run = archiver::parse_run_name(name);
      if (run && name != wide_name && run->database == wide->database &&
          run->lsns.begin >= wide->lsns.begin && run->lsns.end <= wide->lsns.end)
        return key;
      const auto piece = archiver::PieceName::parse(name);
      if (piece && piece->database == wide->database && piece->lsns.end < wide->lsns.end) return key;
    }
  }
  return std::nullopt;
}

// What a failed write has left stays until its daemon begins the next epoch.
bool may_linger(Cluster& cluster, const std::string& key) {
  BucketService& bucket = cluster.bucket();
  const bool may_be_uncounted = key.ends_with(archiver::kPieceSuffix) && cluster.archiver().has_met_error();
  return (bucket.has_failed_write(key) || may_be_uncounted) &&
         bucket.objects().contains(key.substr(0, key.rfind('/')) + "/inherited");
}

std::optional<std::string> needless_copy(Machine& daemon) {
  // What it failed to remove stays until its next start.
  if (daemon.has_met_error()) return std::nullopt;
  std::uint64_t cached = 0;
  for (const std::string& path : daemon.disk().files_under("/")) {
    if (path.find("/outbox/") != path.npos && !path.ends_with(".draft")) return path;
    if (path.find("/cache/") != path.npos) cached += daemon.disk().find(path)->contents().size();
    if (cached > daemon.settings.store.cache_size) return path;
  }
  return std::nullopt;
}

}  // namespace

std::vector<Backup> backups_in(BucketService& bucket) {
  return backups_of(bucket, holdings_in(bucket, "backup/"));
}

BucketWatcher::BucketWatcher(Cluster& cluster) : cluster_(cluster), journal_(cluster.journal()) {
  if (!cluster.has_bucket()) return;
  cluster.add_poll([this] { return poll(); });
  cluster.bucket().on_change = [this] { check_files(); };
}

Lsn BucketWatcher::promised(DatabaseId database) const {
  const auto found = promised_.find(database);
  return found == promised_.end() ? Lsn{} : found->second;
}

void BucketWatcher::await_promise(DatabaseId database, Lsn lsn) {
  reported_.clear();
  archives_.clear();
  const bool has_come = cluster_.run_until([&] { return reported_[database] >= lsn; });
  journal_.require(has_come,
                   "the bucket does not catch up with LSN {}: status reports {}, and the archiver {}",
                   lsn.value, reported_[database].value, archives_[database].value);
}

void BucketWatcher::await_all(DatabaseId database, Lsn lsn) {
  cluster_.bucket().land_late_writes();
  await_promise(database, lsn);
  const Instant deadline = cluster_.world().now() + Cluster::kPatience;
  while (const std::optional<std::string> leftover = find_leftover()) {
    journal_.require(cluster_.world().now() < deadline, "{} is left over for good", *leftover);
    cluster_.run_for(kRoundInterval);
  }
  may_lack_log_ = may_lack_files_;
}

Instant BucketWatcher::poll() {
  cluster_.bucket().report_change();
  // The request's id names the database, which the answer does not.
  if (std::exchange(wants_coverage_, false)) {
    for (const auto& [database, uploaded] : archives_)
      send(backupd_, cluster_.backupd(),
           backupd::encode_request({database.value, {database}, backupd::CoverageQuery{}}));
  }
  if (const Instant now = cluster_.world().now(); now >= next_round_) {
    next_round_ = now + kRoundInterval;
    send(archiver_, cluster_.archiver(), archiver::encode_request({++round_, {}, archiver::StatusQuery{}}));
  }
  return next_round_;
}

void BucketWatcher::send(Line& line, Machine& daemon, Bytes request) {
  if (!daemon.is_serving()) return;
  if (line.machine != &daemon || line.life != daemon.life()) {
    const auto receive = [this, &daemon](Socket&, const std::vector<Packet>& packets) {
      for (const Packet& packet : packets) {
        if (&daemon == &cluster_.archiver()) on_status(packet.body);
        if (&daemon == &cluster_.backupd()) on_coverage(packet.body);
      }
      cluster_.wake();
    };
    line = {&daemon, daemon.life(), cluster_.world().network().connect(daemon.address(), receive).value()};
  }
  line.socket->send_one({}, std::move(request));
}

void BucketWatcher::on_status(const Bytes& reply) {
  const archiver::Reply decoded = archiver::decode_reply(reply);
  REGROW_ASSERT(!decoded.is_garbled);
  const auto* archives = std::get_if<archiver::Archives>(&decoded.body);
  if (decoded.id != round_ || archives == nullptr) return;
  archives_.clear();
  for (const archiver::ArchiveStatus& archive : *archives) {
    const DatabaseId database = archive.identity.database;
    if (archive.origin.parent == DatabaseId{}) original_ = database;
    archives_[database] = archive.bucket ? archive.bucket->uploaded_lsn : Lsn{};
  }
  wants_coverage_ = true;
}

void BucketWatcher::on_coverage(const Bytes& reply) {
  const backupd::Reply decoded = backupd::decode_reply(reply);
  REGROW_ASSERT(!decoded.is_garbled);
  const auto* coverage = std::get_if<backupd::Coverage>(&decoded.body);
  if (coverage == nullptr) return;
  const DatabaseId database{decoded.id};
  const Lsn before = promised();
  reported_[database] = coverage->uploaded_lsn;
  promised_[database] = std::max(promised_[database], coverage->uploaded_lsn);
  if (promised() == before) return;
  journal_.note("status reports LSN {} as uploaded", promised().value);
  check_files();
}

void BucketWatcher::check_files() {
  if (may_lack_files_) return;
  BucketService& bucket = cluster_.bucket();
  const Holdings files = holdings_in(bucket, "backup/");
  const std::vector<Backup> backups = backups_of(bucket, files);
  const Backup* newest = nullptr;
  for (const Backup& backup : backups) {
    if (backup.identity.database == original_) newest = &backup;
    for (const backupd::ImageFile& image : backup.images) {
      if (!files.contains(backup.image_name(image.id)))
        journal_.violate("R13: the bucket has {}, but not {}", backup.file_name(),
                         backup.image_name(image.id));
    }
  }
  if (newest == nullptr && promised() > Lsn{}) journal_.violate("R13: the bucket has no backup left");
  if (newest == nullptr || promised() == Lsn{} || may_lack_log_) return;

  const Holdings log = holdings_in(bucket, "archive/");
  // An archive that began anew continues only the backups that were made since.
  const bool has_all_log = journal_.count(Mark::archive_lost) == 0;
  for (const Backup& backup : backups) {
    if (&backup != newest && (backup.identity.database != original_ || !has_all_log)) continue;
    const Lsn from = has_all_log ? backup.oldest_open_lsn : backup.min_lsn;
    const Lsn needed = std::max(promised(), backup.end_lsn);
    if (const Lsn end = log_end(log, original_, from); end < needed) {
      journal_.violate("R13: the bucket has {}, which needs the log from LSN {} to {}, but lacks LSN {}",
                       backup.file_name(), from.value, needed.value, end.value);
    }
  }
}

std::optional<std::string> BucketWatcher::find_leftover() {
  for (Machine* daemon : {&cluster_.archiver(), &cluster_.backupd()}) {
    if (std::optional<std::string> path = needless_copy(*daemon)) return path;
  }
  BucketService& bucket = cluster_.bucket();
  Holdings log = holdings_in(bucket, "archive/");
  std::erase_if(log, [&](const auto& file) { return may_linger(cluster_, file.second); });
  if (std::optional<std::string> key = needless_log(log)) return key;

  const Holdings files = holdings_in(bucket, "backup/");
  std::set<std::string> used{"archive/epoch", "backup/epoch", "backup/heat"};
  for (const auto& [name, key] : log) used.insert(key);
  for (const auto& [name, key] : files) {
    // The image of a manifest that could not be written stays until the next start.
    if (!name.ends_with(backupd::kImageSuffix) || cluster_.backupd().has_met_error()) used.insert(key);
  }
  for (const Backup& backup : backups_of(bucket, files)) {
    for (const backupd::ImageFile& image : backup.images) used.insert(files.at(backup.image_name(image.id)));
  }
  if (const std::vector<std::string> lists = bucket.keys_named("/inherited"); lists.size() > 2)
    return lists.front();
  for (const auto& [key, bytes] : bucket.objects()) {
    if (may_linger(cluster_, key)) continue;
    if (!used.contains(key) && !key.ends_with("/inherited")) return key;
    for (const DatabaseId clone : dropped_) {
      if (key.find(fmt::format("{:016x}", clone.value)) != key.npos) return key;
    }
  }
  return std::nullopt;
}

}  // namespace regrow::sim
