#include "archiver/bucket/tail_piece.hpp"
#include "archiver/history/raw_log.hpp"
#include "archiver/server/protocol.hpp"
#include "backupd/catalog/verification.hpp"
#include "backupd/heat/heat_book.hpp"
#include "backupd/server/protocol.hpp"
#include "backupd/stand_in/stand_in_service.hpp"
#include "backupd/uploads/uploads.hpp"
#include "common/sim/memory_disk.hpp"
#include "common/sim/world.hpp"
#include "tests/fuzz/target.hpp"
#include "tests/support/results.hpp"

namespace regrow::fuzz {
namespace {

using test::must;
using Files = std::map<std::string, Bytes>;

// A daemon's folder, in memory. Its LMDB is new, so the files have to speak for themselves.
struct Folder {
  explicit Folder(const Files& files) {
    for (const char* path : {"/dir/tail", "/dir/stand_in"}) must(disk.make_folder(path));
    for (const auto& [path, contents] : files) replace_file(disk, path, contents);
  }

  Files files() {
    Files all;
    for (const std::string& path : disk.files_under("/dir")) all[path] = read_file(disk, path);
    return all;
  }

  sim::MemoryDisk disk;
  std::shared_ptr<FileStore> store = must(open_folder_store(disk, "/dir"));
  std::shared_ptr<Metadata> metadata = sim::make_memory_metadata();
};

void merge_first_runs(const archiver::ArchiveFolder& folder, archiver::ArchiveSet& archives,
                      Identity identity) {
  const archiver::ArchiveView view = archives.view(identity.database);
  const std::vector<archiver::RunInfo>& runs = *view.runs;
  if (runs.size() < 2 || runs[0].lsns.end != runs[1].lsns.begin) return;
  const auto merged = archiver::Merge(folder, {identity, view.origin, {runs[0], runs[1]}}).step(SIZE_MAX);
  if (merged) archives.add_merged_run(merged->value());
}

// Starts the archiver on a folder and serves the requests. Gives the first error, and goes on after it.
Status serve_archive(Folder& folder, const std::vector<Bytes>& messages) {
  using namespace archiver;
  const auto opened = std::make_shared<const ArchiveFolder>(
      ArchiveFolder{nullptr, folder.disk, "/dir", "/dir/tail", folder.store, folder.metadata});
  REGROW_LET(archives, ArchiveSet::recover(opened, {16 * kKiB}));
  ArchiveReader reader(*folder.store);
  HistoryReader history_reader(*folder.store);
  Status outcome;
  const auto reply = [&](const auto& answer) {
    encode_reply(0, answer);
    if (outcome && !answer) outcome = Failure(answer.error());
  };
  for (const Bytes& message : messages) {
    const Request request = decode_request(message);
    ArchiveViews views = archives.family_views(request.identity.database);
    const Result<Lineage> lineage = lineage_of(views, request.identity.database);
    if (const auto* error = std::get_if<Error>(&request.body)) {
      reply(Result<Lsn>(Failure(*error)));
    } else if (const auto* attach = std::get_if<Attach>(&request.body)) {
      reply(archives.attach(request.identity, *attach));
    } else if (const auto* append = std::get_if<Append>(&request.body)) {
      reply(archives.append(request.identity, *append));
    } else if (const auto* take_over = std::get_if<TakeOver>(&request.body)) {
      reply(archives.take_over(request.identity, *take_over));
    } else if (const auto* trim = std::get_if<Trim>(&request.body)) {
      reply(archives.trim(request.identity, trim->lsn));
    } else if (const auto* fork = std::get_if<Fork>(&request.body)) {
      views.merge(archives.family_views(fork->origin.parent));
      reply(history_reader.locate_fork(views, request.identity.database, fork->origin)
                .and_then([&](const Handover& at) {
                  return archives.fork(request.identity, fork->origin, at.state).map([&] { return at; });
                }));
    } else if (request.is<Drop>()) {
      reply(archives.drop(request.identity.database).map([] { return Lsn{}; }));
    } else if (request.is<StatusQuery>()) {
      // So that the requests after it meet runs.
      for (const ArchiveStatus& status : archives.status()) archives.seal(status.identity.database);
      while (const auto job = archives.next_job())
        archives.add_run(*must(Sort(*folder.store, *folder.metadata, *job).step(SIZE_MAX)));
      for (const ArchiveStatus& status : archives.status())
        merge_first_runs(*opened, archives, status.identity);
      encode_reply(0, archives.status());
    } else if (!lineage) {
      reply(Result<Lsn>(Failure(lineage.error())));
    } else if (const auto* lookup = std::get_if<Lookup>(&request.body)) {
      reply(reader.read(*lineage, *lookup));
    } else if (const auto* locate = std::get_if<Locate>(&request.body)) {
      reply(history_reader.locate(*lineage, *locate));
    } else if (const auto* query = std::get_if<HistoryQuery>(&request.body)) {
      reply(history_reader.history(*lineage, *query));
    } else if (const auto* changes = std::get_if<ChangedPages>(&request.body)) {
      reply(history_reader.changed_pages(*lineage, changes->lsns));
    } else if (const auto* search = std::get_if<CommitSearch>(&request.body)) {
      reply(history_reader.find_commits(*lineage, *search));
    } else if (const auto* raw = std::get_if<LogQuery>(&request.body)) {
      std::optional<RunInfo> damaged;
      reply(
          read_raw_log(*folder.store, *lineage, raw->lsns, damaged).map([](const Bytes&) { return Lsn{}; }));
    } else if (const auto* verify = std::get_if<Verify>(&request.body)) {
      reply(verify_step(*folder.store, *lineage, verify->cursor));
    }
    static_cast<void>(archives.release_garbage().remove(*opened));
  }
  for (const std::string& path : archives.release_tail_files()) must(folder.disk.remove(path));
  return outcome;
}

Status serve_backups(Folder& folder, const std::vector<Bytes>& messages) {
  using namespace backupd;
  REGROW_LET(catalog, Catalog::open(*folder.store, *folder.metadata));
  Uploads uploads(*folder.store, catalog);
  ImageReader reader(*folder.store, 3);
  HeatBook heat;
  const auto serve = [&](const Bytes& message) -> Status {
    const Request request = backupd::decode_request(message);
    if (const auto* error = std::get_if<Error>(&request.body)) return Failure(*error);
    const Identity identity = request.identity;
    if (const auto* attach = std::get_if<Attach>(&request.body)) {
      REGROW_TRY(catalog.attach(identity, attach->origin, 0));
      uploads.discard_before(identity);
    } else if (const auto* pages = std::get_if<StorePages>(&request.body)) {
      REGROW_TRY(uploads.store(identity, *pages, {}));
    } else if (const auto* finish = std::get_if<FinishBackup>(&request.body)) {
      REGROW_TRY(uploads.finish(identity, *finish, 0));
    } else if (const auto* fetch = std::get_if<Fetch>(&request.body)) {
      REGROW_LET(database, catalog.view()->find_to_read(identity));
      REGROW_LET(backup, database->find(fetch->backup));
      const Result<Images> images = reader.read(*backup, fetch->pages);
      encode_reply(0, images);
      REGROW_TRY(images);
    } else if (const auto* fork = std::get_if<backupd::Fork>(&request.body)) {
      REGROW_TRY(catalog.fork(identity, fork->origin, 0, [](const Backup&) { return true; }));
    } else if (std::holds_alternative<backupd::Drop>(request.body)) {
      REGROW_TRY(catalog.view()->check_droppable(identity.database));
      uploads.discard_before({identity.database, Epoch::max()});
      REGROW_TRY(catalog.drop(identity.database));
      REGROW_TRY(catalog.sweep(SIZE_MAX));
    } else if (const auto* summary = std::get_if<HeatSummary>(&request.body)) {
      REGROW_TRY(heat.note(*catalog.view(), identity, *summary));
      if (heat.is_save_due(*catalog.view(), Instant() + std::chrono::minutes(1)))
        heat.encode(*catalog.view());
      heat.note_save({}, true);
    } else if (const auto* verify = std::get_if<backupd::Verify>(&request.body)) {
      REGROW_LET(database, catalog.view()->find_any_epoch(identity.database));
      REGROW_LET(step, verify_step(*folder.store, *database, verify->cursor, kVerifyStepBytes));
      for (const Damage& damage : step.damage) catalog.note_damage(damage);
      encode_reply(0, step);
    }
    encode_reply(
        0, catalog.view()->list(identity).map([](const BackupList& all) { return Listing{infos_of(all)}; }));
    return {};
  };
  Status outcome;
  for (const Bytes& message : messages) {
    if (Status served = serve(message); outcome) outcome = std::move(served);
  }
  return outcome;
}

// Starts backupd's stand-in service, which runs the lease rules of both daemons, and serves the requests.
Status serve_stand_in(Folder& folder, const std::vector<Bytes>& messages) {
  using namespace backupd;
  sim::World world(1);
  sim::Process& process = world.add_process("backupd");
  const auto copy_files = [](sim::MemoryDisk& from, sim::MemoryDisk& to) {
    must(to.make_folder("/dir/stand_in"));
    for (const std::string& path : from.files_under("/dir")) replace_file(to, path, read_file(from, path));
  };
  copy_files(folder.disk, process.disk());
  REGROW_LET(service,
             StandInService::open(process.ports(), {{folder.store}, nullptr, "/dir", folder.metadata}));
  CatalogView catalog;
  catalog.databases[kIdentity.database].identity = kIdentity;
  std::deque<Request> decoded;
  std::vector<const Request*> requests;
  for (const Bytes& message : messages) {
    const Request& request = decoded.emplace_back(backupd::decode_request(message));
    if (is_for_stand_in(request)) requests.push_back(&request);
  }
  for (const Bytes& message : service->serve(requests, catalog)) {
    if (const Reply reply = backupd::decode_reply(message); reply.error() != nullptr)
      return Failure(*reply.error());
  }
  copy_files(process.disk(), folder.disk);
  return {};
}

constexpr Identity kFuzzedClone{kIdentity.database + 1, kIdentity.epoch};

// A daemon, with requests that fill its folder and requests that read it.
struct Subject {
  std::string name;
  Status (*serve)(Folder&, const std::vector<Bytes>&);
  std::vector<Bytes> writes;
  std::vector<Bytes> reads;
  std::vector<std::string> file_kinds;
};

Subject archiver_subject() {
  using namespace archiver;
  const auto request = [](Request::Body body, Identity identity = kIdentity) {
    return encode_request({0, identity, std::move(body)});
  };
  const Bytes log = sample_log();
  std::vector<Lsn> lsns;
  must(for_each_record({}, log, [&](const LogRecord& record) { lsns.push_back(record.lsn); }));
  const auto append = [&](Lsn lsn, std::size_t size) {
    return request(Append{lsn, ByteView(log).substr(lsn.value, size)});
  };
  const auto lookup = [](std::uint32_t end_page) { return Lookup{{{}, PageId{end_page}}, {{}, Lsn::max()}}; };
  const Bytes status = request(StatusQuery{});
  return {"archiver",
          serve_archive,
          {request(Attach{}), append({}, lsns[6].value), status, append(lsns[6], lsns[7] - lsns[6]),
           append(lsns[7], log.size())},
          {request(lookup(1)), request(lookup(kSamplePages)), request(lookup(UINT32_MAX)),
           request(Locate{lsns[5]}), request(Locate{Locate::Time{UINT64_MAX}}),
           request(HistoryQuery{.limit = 10}), request(ChangedPages{{{}, lsns[6]}}), request(Verify{}),
           request(LogQuery{{{}, Lsn::max()}}),
           request(Fork{{kIdentity.database, lsns[6], kSamplePages}}, kFuzzedClone), status,
           request(lookup(kSamplePages), kFuzzedClone), request(Drop{}, kFuzzedClone), request(Trim{Lsn{1}}),
           request(TakeOver{1}, {kIdentity.database, Epoch{2}})},
          {"control", "run", "tail"}};
}

// In a run these are compressed, where few mutations would reach them.
Target event_block_target() {
  Bytes log = sample_log();
  Bytes body;
  append_mark_info(body, {2000, "name"});
  append_record(log, {.type = RecordType::mark, .lsn = Lsn{log.size()}, .body = body});
  archiver::UnsortedLog unsorted({}, {}, kMiB);
  unsorted.add(must(archiver::Batch::parse({}, log)));
  return {"archiver_event_block",
          {unsorted.workspaces().at(0)->events().blocks().at(0)->contents},
          [](ByteView input) {
            return archiver::last_point(input, Lsn{input.size()}) && archiver::decode_events(input);
          }};
}

Target tail_piece_target() {
  const Bytes log = sample_log();
  archiver::UnsortedLog unsorted({}, {}, kMiB);
  unsorted.add(must(archiver::Batch::parse({}, log)));
  const archiver::Piece piece = archiver::make_piece({kIdentity}, *unsorted.workspaces().at(0), {}, kMiB);
  return {"archiver_piece", {piece.file}, [name = piece.name](ByteView input) {
            return archiver::decode_piece(input, name).has_value();
          }};
}

Subject backupd_subject() {
  using namespace backupd;
  const auto request = [](Request::Body body, Identity identity = kIdentity) {
    return encode_request({0, identity, std::move(body)});
  };
  const Bytes page(sample_pages().substr(0, kPageBytes));
  return {"backupd",
          serve_backups,
          {request(Attach{}), request(StorePages{.pages = page}), request(FinishBackup{.page_count = 1})},
          {request(Fetch{BackupId{2}, {{}, PageId{3}}}), request(Verify{}), request(HeatSummary{1, "abc"}),
           request(HeatSummary{1, "cba"}), request(Fork{{kIdentity.database, Lsn{9}}}, kFuzzedClone),
           request(Drop{}, kFuzzedClone)},
          {"database", "manifest", "img"}};
}

Target heat_hint_target() {
  using namespace backupd;
  CatalogView catalog;
  catalog.databases[kIdentity.database].identity = kIdentity;
  HeatBook book;
  must(book.note(catalog, kIdentity, {2, "levels"}));
  return {"backupd_heat", {book.encode(catalog)}, [catalog](ByteView input) {
            return HeatBook::decode(input).find(catalog, kIdentity.database).heat_of(input.size() % 8) > 0;
          }};
}

Subject stand_in_subject() {
  using namespace backupd;
  const auto request = [](Request::Body body, Identity identity = kIdentity) {
    return encode_request({0, identity, std::move(body)});
  };
  const Bytes log = sample_log();
  const LeaseRequest lease{.holder = 1, .length_ms = 1000, .node = Member{"node", "address"}};
  const Bytes batch = request(StandIn{RawLog::sealed(kIdentity.database, {}, log)});
  return {
      "stand_in",
      serve_stand_in,
      {batch},
      {batch, request(LogQuery{{{}, Lsn::max()}}), request(StandingQuery{{}, Member{"standby", "address"}}),
       request(Renew{lease}), request(Release{1, 1000, "standby"})},
      {"lease", "standin"}};
}

// One target for the requests, and one for each kind of file, which takes the place of the newest of its
// kind.
void add_targets(Targets& targets, const Subject& subject) {
  std::vector<Bytes> session = subject.writes;
  session.insert(session.end(), subject.reads.begin(), subject.reads.end());
  targets.push_back({subject.name + "_requests", {join(session)}, [subject](ByteView input) {
                       Folder folder({});
                       return subject.serve(folder, split(input)).has_value();
                     }});

  Folder filled({});
  must(subject.serve(filled, subject.writes));
  const Files files = filled.files();
  for (const std::string& kind : subject.file_kinds) {
    const auto newest = std::find_if(files.rbegin(), files.rend(),
                                     [&](const auto& file) { return file.first.ends_with(kind); });
    targets.push_back(
        {subject.name + "_" + kind, {newest->second}, [subject, files, path = newest->first](ByteView input) {
           Folder folder(files);
           replace_file(folder.disk, path, input);
           return subject.serve(folder, subject.reads).has_value();
         }});
  }
}

}  // namespace

Targets daemon_targets() {
  Targets targets;
  add_targets(targets, archiver_subject());
  targets.push_back(event_block_target());
  targets.push_back(tail_piece_target());
  add_targets(targets, backupd_subject());
  targets.push_back(heat_hint_target());
  add_targets(targets, stand_in_subject());
  return targets;
}

}  // namespace regrow::fuzz
