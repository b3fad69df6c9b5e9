#include "backupd/stand_in/stand_in_service.hpp"

#include "backupd/images/file_names.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/access.hpp"

namespace regrow::backupd {
namespace {

constexpr std::size_t kMostStagedBytes = 4 * kMiB;
// A key in the catalog's LMDB file. Registrations keep their format, so only this key tells a folder of
// format 1 from one that has lost its stand_in/.
constexpr const char* kHasLeasesKey = "has leases";

}  // namespace

Result<std::unique_ptr<StandInService>> StandInService::open(Ports& ports, const StoreFolder& store) {
  const Result<std::optional<Bytes>> key = store.records->get(kHasLeasesKey);
  const bool lacks_key = key && !*key;
  const bool is_from_bucket = store.bucket && store.bucket->index().owner().is_taking_over;
  std::vector<DatabaseId> old;
  if (lacks_key && !is_from_bucket) old = databases_of_format_1(*store.files, kRegistrationSuffix);
  REGROW_LET(leases, LeaseBook::open(ports, store.path + "/stand_in", [&] { return old; }));
  if (lacks_key && (is_from_bucket || !old.empty()))
    static_cast<void>(store.records->commit({{kHasLeasesKey, Bytes("1")}}));
  auto service = std::make_unique<StandInService>(ports, store, std::move(leases));
  REGROW_TRY(service->recover());
  return service;
}

StandInService::StandInService(Ports& ports, const StoreFolder& store, LeaseBook leases)
    : ports_(ports), folder_{ports.disk(), leases.folder(), store.cipher.get()}, leases_(std::move(leases)) {}

Status StandInService::recover() {
  for (const DatabaseId database : leases_.databases()) REGROW_TRY(log_of(database).recover());
  for (std::string& name : folder_.disk.list(folder_.path).value_or(std::vector<std::string>())) {
    const std::optional<StandInName> file = StandInName::parse(name);
    if (file && !leases_.of(file->database).record().stand_in_files.contains(file->serial))
      folder_.garbage.push_back(std::move(name));
  }
  return {};
}

StandInLog& StandInService::log_of(DatabaseId database) {
  return logs_.try_emplace(database, folder_, database, leases_.of(database)).first->second;
}

std::vector<Bytes> StandInService::serve(std::span<const Request* const> requests,
                                         const CatalogView& catalog) {
  std::vector<Bytes> replies;
  for (const Request* request : requests) {
    const DatabaseId id = request->identity.database;
    const bool joins_sync = request->is<StandIn>() && !staged_.empty() &&
                            staged_.front().request->identity == request->identity &&
                            log_of(id).staged_bytes() < kMostStagedBytes;
    if (!joins_sync) answer_staged(replies);
    const Result<const Database*> database = catalog.find_any_epoch(id);
    if (!database) {
      replies.push_back(encode_reply(request->id, database.error()));
      continue;
    }
    leases_.of(id).note_epoch((*database)->identity.epoch);
    if (request->is<StandIn>()) {
      staged_.push_back({request, stage(*request)});
    } else {
      replies.push_back(answer(*request));
    }
  }
  answer_staged(replies);
  REGROW_ASSERT(replies.size() == requests.size());
  return replies;
}

Status StandInService::stage(const Request& request) {
  Lease& lease = leases_.of(request.identity.database);
  REGROW_TRY(lease.admit(request.identity.epoch));
  // R15: the taker has been told where this log ends.
  if (lease.record().is_fenced)
    return fail(Errc::unavailable, "backupd takes no log, because another node has begun to take over");
  return log_of(request.identity.database).stage(request.identity.epoch, std::get<StandIn>(request.body));
}

void StandInService::answer_staged(std::vector<Bytes>& replies) {
  if (staged_.empty()) return;
  StandInLog& stand_in = log_of(staged_.front().request->identity.database);
  const std::size_t bytes = stand_in.staged_bytes();
  // R15: a batch is answered only once it is durable.
  const Status synced = stand_in.sync();
  if (synced) synced_bytes_ += bytes;
  if (!synced && last_sync_) log::error("{}", synced.error().message);
  if (bytes > 0) last_sync_ = synced;
  for (const auto& [request, staged] : std::exchange(staged_, {})) {
    const Status& outcome = staged ? synced : staged;
    replies.push_back(encode_reply(request->id, outcome ? Reply::Body(Done{}) : outcome.error(),
                                   standing_after(*request, outcome.has_value())));
  }
}

Bytes StandInService::answer(const Request& request) {
  Bytes records;
  const Status outcome = carry_out(request, records);
  Reply::Body body = Done{};
  if (const auto* query = std::get_if<LogQuery>(&request.body))
    body = RawLog::sealed(request.identity.database, query->lsns.begin, records);
  if (!outcome) body = outcome.error();
  return encode_reply(request.id, std::move(body), standing_after(request, outcome.has_value()));
}

// All but the lease request, which `standing_after` carries out. `records` gets the answer to a LogQuery.
Status StandInService::carry_out(const Request& request, Bytes& records) {
  Lease& lease = leases_.of(request.identity.database);
  StandInLog& stand_in = log_of(request.identity.database);
  const Epoch epoch = request.identity.epoch;
  const Instant now = ports_.now();
  if (const auto* query = std::get_if<StandingQuery>(&request.body))
    return query->standby ? lease.note_standby(*query->standby, now) : Status();
  if (const auto* query = std::get_if<LogQuery>(&request.body))
    return stand_in.read(epoch, query->lsns).map([&](Bytes read) { records = std::move(read); });
  if (const auto* fence = std::get_if<Fence>(&request.body)) {
    REGROW_TRY(stand_in.make_durable());
    return lease.fence(epoch, fence->attempt, fence->takeover_id, fence->taker, now);
  }
  if (const auto* open = std::get_if<OpenEpoch>(&request.body))
    return lease.open(epoch, open->attempt, open->takeover_id, now);
  REGROW_TRY(lease.admit(epoch));
  if (const auto* release = std::get_if<Release>(&request.body)) lease.release(*release, now);
  // A lease needs no log, so a failure only keeps backupd from counting as a copy.
  static_cast<void>(stand_in.make_durable());
  return {};
}

Standing StandInService::standing_after(const Request& request, bool has_succeeded) {
  Lease& lease = leases_.of(request.identity.database);
  const StandInLog& stand_in = log_of(request.identity.database);
  const Instant now = ports_.now();
  Taker taker;
  if (const auto* query = std::get_if<StandingQuery>(&request.body)) taker = query->taker;
  if (const auto* fence = std::get_if<Fence>(&request.body)) taker = fence->taker;
  const Renew* asked = has_succeeded ? std::get_if<Renew>(&request.body) : nullptr;
  const bool has_own_log = stand_in.is_durable() && stand_in.epoch() == request.identity.epoch;
  Standing standing = asked != nullptr
                          ? lease.renew(asked->lease, has_own_log ? stand_in.range().end : Lsn{}, now)
                          : lease.standing(taker, now);
  standing.lapse_id = 0;
  standing.is_copy = standing.is_copy && stand_in.is_durable();
  standing.log = stand_in.range();
  standing.log_epoch = stand_in.epoch();
  if (!request.is<StandIn>()) lease.add_members(standing, now);
  return standing;
}

void StandInService::on_archived(std::span<const ArchivedLog> archives) {
  for (const auto& [identity, end] : archives) log_of(identity.database).on_archived(identity.epoch, end);
  if (folder_.garbage.empty()) return;
  // A file that stays is found again at the next start.
  static_cast<void>(folder_.disk.remove(folder_.path + "/" + folder_.garbage.front()));
  folder_.garbage.pop_front();
}

Status StandInService::forget(DatabaseId clone) {
  logs_.erase(clone);
  return leases_.forget(clone);
}

void StandInService::add_metrics(Report& report, const CatalogView& catalog) {
  report.add("backupd_stand_in_bytes_total", "Log that backupd has stored in the archiver's place.",
             synced_bytes_);
  for (const auto& [id, database] : catalog.databases) {
    const Standing standing = standing_after({0, database.identity, StandingQuery{}}, true);
    report_standing(report, "backupd", id, standing);
    const Report::Labels labels{{"database", format_database_id(id)}};
    report.add("backupd_stand_in_log_bytes", "Log that backupd holds until the archiver has it.",
               standing.log.size(), labels);
    report.add("backupd_fenced", "Whether a takeover has fenced the node.", standing.is_fenced, labels);
  }
}

}  // namespace regrow::backupd
