#include "cluster/client/codec.hpp"
#include "common/sim/memory_disk.hpp"
#include "common/wire/bundle.hpp"
#include "common/wire/wire.hpp"
#include "node/restart/takeover.hpp"
#include "node/restore/rebuild_job.hpp"
#include "node/restore/undo_fetcher.hpp"
#include "node/sessions/protocol.hpp"
#include "node/wal/log_writer.hpp"
#include "schemas/archive.capnp.h"
#include "schemas/backup.capnp.h"
#include "schemas/client.capnp.h"
#include "tests/fuzz/target.hpp"
#include "tests/support/results.hpp"

namespace regrow::fuzz {
namespace {

using test::must;
using ArchiveReply = wire::ArchiveReply::Builder;

bool node_request(ByteView input) {
  for (const Bytes& body : split_bundle(Bytes(input))) {
    const Result<node::Request> request = node::decode_request({}, std::make_shared<const Bytes>(body));
    if (request && request->refusal) node::encode_reply(*request, *request->refusal);
    if (!request || request->refusal) return false;
  }
  return true;
}

std::vector<Bytes> sample_requests() {
  client::Batch batch;
  batch.put("t", "key", "value");
  batch.get("u", "key");
  batch.scan("t", {});
  return {client::BatchEncoder::encode({1}, {.token = "token"}, batch),
          client::encode_request({2}, [](auto out) { out.setCreateTable("caf\xc3\xa9"); }),
          client::encode_request({3}, [](auto out) { out.setAddDevice("/mnt/spare"); })};
}

bool client_reply(ByteView input) { return client::ResultsDecoder::decode(Bytes(input), 2).has_value(); }

std::vector<Bytes> sample_replies() {
  return {encode_error<wire::Reply>(1, {Errc::deadlock, "try again"}),
          encode_message<wire::Reply>([](wire::Reply::Builder out) {
            auto results = out.initResults(2);
            results[0].setValue(as_data("value"));
            results[1].initRows(2)[0].setKey(as_data("key"));
          })};
}

struct Log {
  Log() { must(disk.make_folder(folder.path)); }

  sim::MemoryDisk disk;
  node::LogFolder folder{disk, "/log", kIdentity};
};

// The blocks of a log file, without their padding.
bool log_blocks(ByteView input) {
  Log log;
  Bytes file;
  for (Bytes& block : split(input)) {
    block.resize(node::kLogBlockBytes);
    file += block;
  }
  replace_file(log.disk, log.folder.file_path({}), file);
  const Result<Lsn> end = node::recover_log_end(log.folder, {});
  if (!end || *end == Lsn{}) return false;
  node::LogReader reader(log.folder);
  const Result<Bytes> records = reader.read_groups({{}, *end}, kMiB);
  if (!records) return false;
  LogRecord last;
  must(for_each_record({}, *records, [&](const LogRecord& record) { last = record; }));
  std::vector<char> page(kPageBytes);
  return reader.roll_forward(Page(page.data()), last.page, last.lsn).has_value();
}

Bytes sample_log_blocks() {
  Log log;
  const Bytes records = sample_log();
  const std::size_t first = decode_record({}, records).value().encoded.size();
  node::LogWriter writer(log.folder, {}, kMiB);
  must(writer.append(records.substr(0, first)));
  must(writer.append(records.substr(first)));
  const Bytes file = read_file(log.disk, log.folder.file_path({}));
  std::vector<Bytes> blocks;
  for (std::size_t at = 0; at < file.size(); at += node::kLogBlockBytes) {
    Bytes& block = blocks.emplace_back(file.substr(at, node::kLogBlockBytes));
    block.resize(block.find_last_not_of('\0') + 1);
  }
  return join(blocks);
}

// Keys and values in turn.
bool control_store(ByteView input) {
  const std::vector<Bytes> parts = split(input);
  const std::shared_ptr<Metadata> metadata = sim::make_memory_metadata();
  for (std::size_t at = 0; at + 1 < parts.size(); at += 2) {
    if (!metadata->commit({{parts[at], parts[at + 1]}})) return false;
  }
  return node::ControlStore(metadata).load().has_value();
}

Bytes sample_control_store() {
  const std::shared_ptr<Metadata> metadata = sim::make_memory_metadata();
  node::ControlState state{{FileKind::control, kIdentity}, {{}, "/data/file", {"/spare"}}};
  state.checkpoint = {.lsn = Lsn{90},
                      .transactions = {{Lsn{8}, {Lsn{20}, PageId{1}}, {PageId{1}}}},
                      .dirty_pages = {PageId{1}},
                      .page_count = 2,
                      .index_chunks = {{0, {Lsn{8}, Lsn{20}}}},
                      .missing = {{PageId{0}, PageId{1}}}};
  must(node::ControlStore(metadata).create(state));
  std::vector<Bytes> parts;
  for (const auto& [key, value] : must(metadata->scan({}))) parts.insert(parts.end(), {key, value});
  return join(parts);
}

// backupd's reply, and then the archiver's.
bool restore_replies(ByteView input) {
  static Log log;
  static node::LogReader reader(log.folder);
  static const Lsn target{sample_log().size()};
  node::RebuildJob job(0, kIdentity, {{PageId{}, PageId{kSamplePages}}, target, Lsn{}}, reader);
  node::UndoFetcher fetcher(kIdentity);
  fetcher.add({Lsn{1}, PageId{}});
  std::uint64_t id = 0;
  for (const Bytes& reply : split(input)) {
    if (id == 0) {
      job.on_backup_reply(id++, reply);
    } else {
      job.on_archive_reply(id++, reply);
      fetcher.on_reply(reply);
    }
    if (const auto outcome = job.take_outcome()) return outcome->buffer.has_value();
  }
  return false;
}

Bytes sample_restore_replies() {
  return join({encode_message<wire::BackupReply>([](wire::BackupReply::Builder out) {
                 auto images = out.initImages();
                 images.setPageCount(kSamplePages);
                 images.initBlocks(1).set(0, as_data(block_of(sample_pages(), Codec::lz4)));
               }),
               encode_message<wire::ArchiveReply>([](ArchiveReply out) {
                 out.setId(1);
                 auto slice = out.initSlice();
                 slice.setToLsn(sample_log().size());
                 slice.initBlocks(1).set(0, as_data(sample_run_block(Codec::none)));
               })});
}

bool takeover_replies(ByteView input) {
  Settings settings;
  settings.node.takeover = true;
  node::Takeover takeover(settings, 1, {});
  for (const Bytes& reply : split(input)) {
    using node::DaemonRole;
    const DaemonRole asked =
        takeover.is_asking(DaemonRole::archiver) ? DaemonRole::archiver : DaemonRole::backupd;
    if (!takeover.on_reply(asked, reply, {})) return false;
  }
  return takeover.is_done();
}

Bytes sample_takeover_replies() {
  const archiver::Archives archives{{.identity = kIdentity}};
  const Standing standing{.epoch = kIdentity.epoch};
  const archiver::ArchivedState handover{
      .lsn = Lsn{100}, .page_count = kSamplePages, .open_transactions = {{Lsn{8}, {}, {PageId{1}}}}};
  return join({archiver::encode_reply(1, archives), archiver::encode_reply(2, Lsn{}, standing),
               backupd::encode_reply(3, backupd::Done{}, standing), archiver::encode_reply(4, archives),
               backupd::encode_reply(5, backupd::Listing{{{.identity = kIdentity}}}),
               backupd::encode_reply(6, backupd::Done{}, standing), archiver::encode_reply(7, handover),
               backupd::encode_reply(8, backupd::Done{}, standing)});
}

}  // namespace

Targets node_targets() {
  return {{"node_request", sample_requests(), node_request},
          {"client_reply", sample_replies(), client_reply},
          {"log_blocks", {sample_log_blocks()}, log_blocks},
          {"control_store", {sample_control_store()}, control_store},
          {"restore_replies", {sample_restore_replies()}, restore_replies},
          {"takeover_replies", {sample_takeover_replies()}, takeover_replies}};
}

}  // namespace regrow::fuzz
