#pragma once

#include <deque>
#include "backupd/actors/messages.hpp"
#include "backupd/catalog/coverage.hpp"
#include "backupd/server/bucket_gate.hpp"
#include "backupd/server/protocol.hpp"
#include "backupd/server/report.hpp"
#include "backupd/uploads/uploads.hpp"
#include "common/io/writable.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/address.hpp"

namespace regrow::backupd {

// backupd's main actor. It owns the catalog, the uploads and the maintenance, and answers every request that
// changes something. It publishes the catalog's view to the other actors before it answers a request or
// deletes a file.
class Writer : public Actor<WriterRef> {
 public:
  Writer(const Settings& settings, Ports& ports, std::shared_ptr<Resources> resources, Catalog catalog,
         RollerRef roller, StandInRef stand_in)
      : ports_(ports),
        resources_(std::move(resources)),
        catalog_(std::move(catalog)),
        clock_(ports.now(), ports.utc()),
        uploads_(*resources_->folder.files, catalog_),
        maintenance_(settings, catalog_, clock_),
        roller_(std::move(roller)),
        stand_in_(std::move(stand_in)),
        disks_(ports.disk().describe(resources_->folder.path).value_or(FolderFacts()).disks) {
    if (bucket()) gate_.emplace(*bucket(), own_store());
  }

  Status connect_to_archiver(const std::string& address) {
    REGROW_TRY(resources_->writer_link->connect(address));
    return resources_->roller_link->connect(address);
  }

  void on(Calls& batch) {
    for (Call& call : batch) {
      read_clock();
      const std::shared_ptr<const Bytes> message = std::move(call.message);  // Freed once it is answered.
      const Request& request = call.request;
      Waiter waiter{std::move(call.reply), request.id, request.identity};
      if (request.is<Drop>()) {
        begin_drop(waiter, call.caller);
      } else if (request.is<CoverageQuery>()) {
        begin_coverage(waiter, call.caller);
      } else {
        reply(waiter, answer(request));
      }
    }
    flush_effects();
  }

  void on(ArchiveReplies& replies) {
    read_clock();
    const std::uint64_t last_status = maintenance_.archiver().status_id();
    for (const Packet& packet : replies.packets) maintenance_.on_archive_reply(packet.body);
    if (maintenance_.archiver().status_id() != last_status) post(stand_in_, archiver_word());
    resources_->store_differs = maintenance_.archiver().store_mismatch(own_store()).has_value();
    if (gate_) gate_->review(*catalog_.view(), maintenance_.archiver(), clock_.now());
    flush_effects();
  }

  void on(Rolled& rolled) {
    read_clock();
    maintenance_.schedule().on_finished(*rolled.job, std::move(rolled.outcome));
    flush_effects();
  }

  void on(Damage& damage) {
    catalog_.note_damage(damage);
    flush_effects();
  }

  void on(InspectionDue& /*due*/) {
    const Status intact = catalog_.inspect(ports_.disk(), resources_->folder.path);
    if (!intact) return ports_.halt(intact.error());
    resources_->jobs.note("backupd cannot update its catalog", catalog_.check_records());
    uploads_.discard_idle(ports_.now());
    flush_effects();
    post_after(self(), kInspectionInterval, InspectionDue{});
  }

  void on(Tick& /*tick*/) {
    read_clock();
    maintenance_.on_tick();
    flush_effects();
    post_after(self(), kArchivePollInterval, Tick{});
  }

  // Deletes a few files at a time, so that the node's requests get in between.
  void on(Resume& /*resume*/) {
    const Status swept = catalog_.sweep(kFilesPerSweep);
    resources_->jobs.note("backupd cannot delete retired backups, so its disk fills", swept);
    is_sweeping_ = catalog_.has_garbage();
    if (is_sweeping_) post_after(self(), swept ? Duration() : Duration(kInspectionInterval), Resume{});
  }

  void on(Reported& reported) {
    read_clock();
    Report report = make_report(*catalog_.view(), maintenance_, resources_->scrubbed_bytes);
    report_failing_jobs(report, resources_->jobs.warnings().size() + maintenance_.failing_jobs());
    if (bucket()) {
      report.ready = bucket()->check_not_fenced();
      report_bucket(report, *bucket(), bucket()->health());
    }
    post(stand_in_, PartialReport{std::move(report), std::move(reported)});
  }

  void on(Stop& stop) {
    uploads_.discard_all();
    stop.stopped();
  }

 private:
  // A call that has yet to be answered. It still counts against its queue's limit.
  struct Waiter {
    ReplyPath path;
    std::uint64_t id = 0;
    Identity identity;
  };

  struct CoverageWaiter {
    Waiter waiter;
    std::uint64_t status_id = 0;  // Of the first status that is new enough.
    Instant deadline;
  };

  const std::shared_ptr<BucketStore>& bucket() const { return resources_->folder.bucket; }
  StoreFacts own_store() const {
    return {bucket() ? bucket()->index().owner().url : "", resources_->folder.cipher != nullptr};
  }
  void read_clock() { clock_ = {ports_.now(), ports_.utc()}; }

  ArchiverWord archiver_word() const {
    ArchiverWord word;
    for (const auto& [id, database] : catalog_.view()->databases) {
      const ArchiveFacts* archive = maintenance_.archiver().find(id);
      word.archives.push_back(archive != nullptr ? ArchivedLog{archive->identity, archive->end()}
                                                 : ArchivedLog{{id, Epoch{}}, Lsn{}});
    }
    return word;
  }

  void reply(Waiter& waiter, Bytes body) {
    // The view goes first, so that no reader denies a backup that a caller has heard of.
    resources_->view.store(catalog_.view());
    waiter.path.send(std::move(body));
  }

  // Carries out all that the last event has led to.
  void flush_effects() {
    resources_->view.store(catalog_.view());
    for (const Maintenance::Dropped& dropped : maintenance_.take_dropped()) {
      const Status outcome = dropped.outcome ? drop(dropped.clone) : dropped.outcome;
      const auto waiter = drops_.extract(dropped.drop_id);
      if (outcome) {
        post(stand_in_, waiter ? CloneDropped{dropped.clone, waiter.mapped().id, waiter.mapped().path}
                               : CloneDropped{dropped.clone});
      } else if (waiter) {
        reply(waiter.mapped(), encode_reply(waiter.mapped().id, outcome));
      }
    }
    answer_coverages();
    send_all(*resources_->writer_link, maintenance_.take_archive_requests());
    if (std::optional<RollJob> job = maintenance_.take_job()) post(roller_, std::move(*job));
    if (catalog_.has_garbage() && !std::exchange(is_sweeping_, true)) post(self(), Resume{});
  }

  Bytes answer(const Request& request) {
    const Identity identity = request.identity;
    if (const auto* pages = std::get_if<StorePages>(&request.body)) {
      return encode_reply(request.id, announce(identity).and_then(
                                          [&] { return uploads_.store(identity, *pages, clock_.now()); }));
    }
    if (const auto* last = std::get_if<FinishBackup>(&request.body)) {
      return encode_reply(request.id, finish(identity, *last));
    }
    if (const auto* roll = std::get_if<RequestRoll>(&request.body)) {
      return encode_reply(request.id, maintenance_.schedule().request(identity.database, *roll));
    }
    if (const auto* clone = std::get_if<Fork>(&request.body)) {
      return encode_reply(request.id, fork(identity, *clone));
    }
    if (const auto* moved = std::get_if<SetArchiver>(&request.body)) {
      return encode_reply(request.id, set_archiver(moved->address));
    }
    if (request.is<Announce>()) return encode_reply(request.id, announce(identity));
    return encode_reply(request.id, attach(identity, std::get<Attach>(request.body)));
  }

  Result<Listing> attach(Identity identity, const Attach& request) {
    REGROW_TRY(catalog_.attach(identity, request.origin, clock_.unix_ms(), request.epoch_start));
    uploads_.discard_before(identity);
    maintenance_.on_attach(identity.database, request.archived);
    const Database& database = catalog_.view()->databases.at(identity.database);
    Listing attached{.backups = infos_of(database.usable),
                     .disks = disks_,
                     .warnings = maintenance_.warnings(identity.database, resources_->writer_link->refusal()),
                     .is_newest_unusable = database.is_newest_unusable()};
    if (const Status writable = check_writable(ports_.disk(), resources_->folder.path); !writable) {
      attached.is_read_only = true;
      attached.warnings.push_back(fmt::format(
          "backupd serves its backups, but makes and deletes none: {}; make that disk writable, or "
          "copy the folder to another",
          writable.error().message));
    }
    if (bucket())
      std::ranges::move(bucket_warnings("backupd", *bucket(), bucket()->health()),
                        std::back_inserter(attached.warnings));
    if (gate_ && gate_->problem()) attached.warnings.push_back(upload_warning("backupd", *gate_->problem()));
    if (auto mismatch = maintenance_.archiver().store_mismatch(own_store()))
      attached.warnings.push_back(std::move(*mismatch));
    for (std::string& warning : resources_->jobs.warnings()) attached.warnings.push_back(std::move(warning));
    return attached;
  }

  Status announce(Identity identity) {
    REGROW_TRY(catalog_.view()->find(identity));
    maintenance_.schedule().note_upload(identity.database);
    return {};
  }

  Result<Listing> finish(Identity identity, const FinishBackup& request) {
    REGROW_LET(backup, uploads_.finish(identity, request, clock_.unix_ms()));
    maintenance_.schedule().note_upload_end(identity.database);
    return Listing{{backup->info()}};
  }

  Result<Listing> fork(Identity clone, const Fork& request) {
    REGROW_TRY(maintenance_.fork(clone, request.origin, request.is_temporary));
    return Listing{infos_of(catalog_.view()->databases.at(clone.database).usable)};
  }

  // The answer waits for a new status, since the archiver may just have found damage, or archived a commit
  // that the caller knows of.
  void begin_coverage(Waiter& waiter, const Caller& caller) {
    const DatabaseId id = waiter.identity.database;
    const Result<const Database*> database = catalog_.view()->find_any_epoch(id);
    const Status allowed = caller.require(Right::observe, id);
    if (!allowed && !(database && caller.may(Right::administer, (*database)->origin.parent)))
      return reply(waiter, encode_reply(waiter.id, allowed));
    coverages_.push_back(
        {std::move(waiter), maintenance_.poll_archiver(), clock_.now() + kArchiverSilenceLimit});
  }

  void answer_coverages() {
    for (; !coverages_.empty(); coverages_.pop_front()) {
      auto& [waiter, status_id, deadline] = coverages_.front();
      const bool has_status = maintenance_.archiver().status_id() >= status_id;
      if (!has_status && clock_.now() < deadline) return;
      reply(waiter, encode_reply(waiter.id,
                                 has_status ? coverage(waiter.identity.database)
                                            : fail(Errc::unavailable, "backupd cannot reach the archiver")));
    }
  }

  Result<Coverage> coverage(DatabaseId id) const {
    const Result<const Database*> database = catalog_.view()->find_any_epoch(id);
    const ArchiveFacts* archive = maintenance_.archiver().find(id);
    if (!database || archive == nullptr) return Coverage();
    return coverage_of(**database, *archive, std::bind_front(&Resources::is_in_bucket, resources_));
  }

  // The archiver drops its part first. If either step fails, the clone's pin is then still there for a
  // repeated drop to free (R7).
  void begin_drop(Waiter& waiter, const Caller& caller) {
    const DatabaseId clone = waiter.identity.database;
    const std::shared_ptr<const CatalogView> view = catalog_.view();
    const bool is_known = view->databases.contains(clone);
    const DatabaseId parent = is_known ? view->databases.at(clone).origin.parent : DatabaseId{};
    if (!caller.may(Right::store, clone) && !caller.may(Right::administer, parent)) {
      const Status allowed = caller.require(Right::administer, clone);
      // A caller whose fork was refused cleans up with a drop, which succeeds if there is nothing to drop.
      const bool exists = is_known || maintenance_.is_archived(clone);
      if (!allowed) return reply(waiter, encode_reply(waiter.id, exists ? allowed : Status()));
    }
    const Result<std::uint64_t> drop_id = maintenance_.begin_drop(clone);
    if (!drop_id) return reply(waiter, encode_reply(waiter.id, Status(Failure(drop_id.error()))));
    drops_.emplace(*drop_id, waiter);
  }

  Status drop(DatabaseId clone) {
    REGROW_TRY(catalog_.view()->check_droppable(clone));
    uploads_.discard_before({clone, Epoch::max()});
    maintenance_.forget(clone);
    REGROW_TRY(catalog_.drop(clone));
    resources_->view.store(catalog_.view());
    return catalog_.sweep(SIZE_MAX);
  }

  Status set_archiver(const std::string& address) {
    REGROW_TRY(parse_address(address));
    REGROW_TRY(connect_to_archiver(address));
    maintenance_.on_new_archiver(address);
    resources_->settings.note_applied("archiver.address", address);
    log::info("the archiver is now at {}", short_address(address));
    return {};
  }

  Ports& ports_;
  std::shared_ptr<Resources> resources_;
  Catalog catalog_;
  ClockReading clock_;
  Uploads uploads_;
  Maintenance maintenance_;
  std::optional<BucketGate> gate_;
  RollerRef roller_;
  StandInRef stand_in_;
  std::vector<std::string> disks_;
  std::map<std::uint64_t, Waiter> drops_;  // By the id that Maintenance::begin_drop gave.
  std::deque<CoverageWaiter> coverages_;   // Oldest first.
  bool is_sweeping_ = false;
};

}  // namespace regrow::backupd
