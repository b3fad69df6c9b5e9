#include "tests/unit/backupd/archived.hpp"

#include "archiver/actors/archiver.hpp"
#include "common/format/redo.hpp"

namespace regrow::backupd {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kWriteBytes = 200;

Result<Bytes> ask_archiver(Archived& rig, Identity identity, const archiver::Request::Body& body) {
  while (true) {
    REGROW_LET(message,
               rig.world.call(rig.settings.archiver.address, archiver::encode_request({1, identity, body})));
    const archiver::Reply reply = archiver::decode_reply(message);
    if (reply.error() == nullptr) return message;
    if (reply.error()->code != Errc::busy) return Failure(*reply.error());
  }
}

void attach_node(Archived& rig, const Source& source) {
  must(ask_archiver(rig, source.identity,
                    archiver::Attach{source.origin, source.origin.fork_lsn, 0, source.shipped}));
  must(rig.call(source.identity, Attach{source.origin}));
}

Bytes pages_in(const Source& source, PageRange range) {
  return source.pages.substr(range.begin.value * kPageBytes, range.size() * kPageBytes);
}

}  // namespace

Archived::Archived(std::uint64_t seed)
    : Served(seed), archiver(world.add_process("archiver")), no_log({archiver.disk(), "/none", kFirst}) {
  settings.archiver.address = "tcp://archiver:1";
  settings.archiver.dir = "/archive";
  settings.archiver.run_size = 16 * kKiB;
  settings.archiver.merge = false;
  settings.archiver.scrub_rate = 0;
  must(archiver.start(archiver::start, settings));
  configure([](Settings::Backup& backup) {
    backup.roll_forward = false;
    backup.scrub_rate = 0;
  });
  append_record(db.log, {.type = RecordType::mark});
  attach_node(*this, db);
}

void Archived::configure(const std::function<void(Settings::Backup&)>& change) {
  change(settings.backup);
  restart();
}

Lsn Archived::write(Source& source, PageRange range, Lsn transaction) {
  const Lsn first = source.end();
  for (PageId id = std::min(range.begin, PageId{source.page_count()}); id < range.end; ++id) {
    const bool is_new = id.value == source.page_count();
    if (is_new) source.pages.append(kPageBytes, '\0');
    const Page page(source.pages.data() + id.value * kPageBytes);
    Bytes noise;
    while (noise.size() < kWriteBytes) append_fixed(noise, world.random().next());
    Bytes redo;
    if (is_new) {
      page.set_kind(PageKind::space_map);
      noise.copy(page.data() + 100, noise.size());
      encode_image(redo, page);
    } else {
      encode_write(redo, 100, noise);
    }
    const LogRecord record{.type = is_new ? RecordType::page_image : RecordType::page_change,
                           .lsn = source.end(),
                           .page = id,
                           .previous = page.lsn(),
                           .txn = transaction,
                           .redo = redo};
    REGROW_ASSERT(apply_redo(page, record) == RedoOutcome::applied);
    append_record(source.log, record);
  }
  return first;
}

void Archived::commit(Source& source, Lsn transaction) {
  if (transaction != Lsn{}) {
    Bytes info;
    append_commit_info(info, {.unix_us = source.log.size()});
    append_record(source.log,
                  {.type = RecordType::commit, .lsn = source.end(), .txn = transaction, .body = info});
  }
  const ByteView records = ByteView(source.log).substr(source.shipped.value);
  must(ask_archiver(*this, source.identity,
                    archiver::Append::sealed(source.identity.database, source.shipped, records)));
  source.shipped = source.end();
}

void Archived::change(Source& source, PageRange range) { commit(source, write(source, range, source.end())); }

Lsn Archived::begin(Source& source, PageId page) {
  const Lsn transaction = write(source, {page, page + 1}, source.end());
  commit(source);
  return transaction;
}

void Archived::pass(Duration time) {
  for (const Instant end = world.now() + time; world.now() < end;) {
    for (const Source* source : nodes) static_cast<void>(call(source->identity, Attach{source->origin}));
    world.run_for(std::min<Duration>(end - world.now(), 500ms));
  }
}

void Archived::await(const std::function<bool()>& condition) {
  for (const Instant end = world.now() + 2min; !condition(); pass(50ms)) {
    if (world.now() > end) throw std::runtime_error("the condition never came to hold");
  }
}

Result<BackupInfo> Archived::roll(const Source& source) {
  REGROW_LET(before, call(source.identity, ListBackups{}));
  const RequestRoll request{source.shipped, before.backups.empty() ? BackupId{} : before.backups.back().id};
  for (const Instant end = world.now() + 1min; world.now() < end; world.run_for(10ms)) {
    REGROW_LET(answer, call(source.identity, request));
    if (!answer.backups.empty()) return answer.backups.front();
  }
  return fail(Errc::timeout, "the roll-forward never ended");
}

Result<Answer> Archived::upload_pages(const Source& source, std::uint64_t upload) {
  for (PageId first; first.value < source.page_count(); first = first + kBackupRangePages) {
    const Bytes pages = pages_in(source, {first, first + kBackupRangePages});
    REGROW_TRY(call(source.identity, StorePages{UploadId{upload}, first, source.end(), pages}.sealed(
                                         source.identity.database)));
  }
  return call(source.identity,
              FinishBackup{UploadId{upload}, source.page_count(), source.end(), source.end(), source.end()});
}

Result<Source> Archived::clone(const Source& past, std::uint64_t id) {
  Source copy = past;
  copy.identity = {DatabaseId{id}, Epoch{1}};
  copy.origin = {past.identity.database, past.end(), past.page_count()};
  REGROW_TRY(call(copy.identity, Fork{copy.origin}));
  REGROW_TRY(ask_archiver(*this, copy.identity, archiver::Fork{copy.origin}));
  attach_node(*this, copy);
  return copy;
}

node::RebuildJob Archived::begin_rebuild(const Source& source, PageRange range) {
  return {1, source.identity, {range, source.end()}, no_log};
}

std::optional<Result<Bytes>> Archived::step(node::RebuildJob& job) {
  if (const std::optional<node::Rebuilt> outcome = job.take_outcome()) {
    return outcome->buffer.map([&](const node::PageBuffer& buffer) {
      return Bytes(buffer[0].data(), outcome->request.pages.size() * kPageBytes);
    });
  }
  if (const std::optional<Bytes> fetch = job.take_fetch(true)) {
    const Bytes reply = must(world.call(settings.backup.address, *fetch));
    job.on_backup_reply(backupd::reply_id(reply).value_or(0), reply);
  } else {
    const Bytes reply = must(world.call(settings.archiver.address, job.take_lookup(true).value()));
    job.on_archive_reply(archiver::reply_id(reply).value_or(0), reply);
  }
  return std::nullopt;
}

Result<Bytes> Archived::rebuild(const Source& source, PageRange range) {
  for (node::RebuildJob job = begin_rebuild(source, range);;) {
    if (std::optional<Result<Bytes>> rebuilt = step(job)) return std::move(*rebuilt);
  }
}

bool Archived::restores(const Source& source) {
  for (PageId first; first.value < source.page_count(); first = first + kMaxFetchPages) {
    const PageRange range{first, std::min(first + kMaxFetchPages, PageId{source.page_count()})};
    if (rebuild(source, range).value_or(Bytes()) != pages_in(source, range)) return false;
  }
  return true;
}

bool Archived::restores_past(const Source& past) {
  const Result<Source> copy = clone(past, ++last_clone);
  if (!copy) return false;
  const bool is_same = restores(*copy);
  must(call(copy->identity, Drop{}));
  return is_same;
}

std::vector<std::string> Archived::verify(Identity identity) {
  std::vector<std::string> problems;
  Bytes cursor;
  do {
    const Verified step = must(call(identity, Verify{cursor})).verified;
    problems.insert(problems.end(), step.problems.begin(), step.problems.end());
    cursor = step.cursor;
  } while (!cursor.empty());
  return problems;
}

std::string Archived::ids(Identity identity) {
  std::string text;
  for (const BackupInfo& backup : list(identity))
    text += (text.empty() ? "" : " ") + std::to_string(backup.id.value);
  return text;
}

Lsn Archived::archive_start(Identity identity) {
  const Bytes reply = must(ask_archiver(*this, {}, archiver::StatusQuery{}));
  for (const auto& status : must(archiver::decode_reply(reply).take<archiver::Archives>())) {
    if (status.identity.database == identity.database) return status.start_lsn;
  }
  throw std::runtime_error("there is no such archive");
}

std::uint64_t Archived::folder_bytes() {
  std::uint64_t bytes = 0;
  for (const std::string& path : process.disk().files_under(kFolder)) {
    if (path != kCatalogPath) bytes += process.disk().contents(path).size();
  }
  return bytes;
}

}  // namespace regrow::backupd
