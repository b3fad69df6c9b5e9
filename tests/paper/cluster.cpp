#include "tests/paper/cluster.hpp"

#include "archiver/actors/archiver.hpp"
#include "backupd/actors/backupd.hpp"
#include "node/restore/rebuild_job.hpp"
#include "node/wal/shipper.hpp"

namespace regrow::node {
namespace {

Settings settings_for(const Cluster::Shape& shape) {
  Settings settings = small_settings();
  settings.node.log_limit = 64 * kMiB;
  settings.restore.segment_size = shape.segment_pages * kPageBytes;
  settings.archiver.address = "tcp://archiver:1";
  settings.archiver.dir = "/archive";
  settings.archiver.run_size = shape.run_size;
  settings.backup.address = "tcp://backupd:1";
  settings.backup.dir = "/backup";
  return settings;
}

}  // namespace

Cluster::Cluster(const Shape& shape) : Rig(1, settings_for(shape)), segment_pages(shape.segment_pages) {
  must(archiver.start(archiver::start, settings));
  must(backupd.start(backupd::start, settings));
  create_table();
  update(0, shape.rows);
  succeed(send(wire::Request::CREATE_BACKUP));
  update(0, shape.rows, 3);
  restart_and_read(0);
}

void Cluster::update(std::size_t first, std::size_t end, std::size_t stride) {
  Ops ops;
  for (std::size_t row = first; row < end; row += stride) {
    ops.push_back(put(key_of(row), fmt::format("{:08}{:.>1992}", ++version_, row)));
    committed[ops.back().key] = ops.back().value;
  }
  commit(ops);
}

void Cluster::read(std::size_t row) {
  if (succeed(start_reading(row)).outcomes.at(0).value != committed.at(key_of(row))) {
    throw std::runtime_error("a row lacks its last committed value");
  }
}

Rig::RequestId Cluster::start_reading(std::size_t row) {
  Txn txn = begin();
  return send(txn, {get(key_of(row))}, Ending::commit);
}

void Cluster::restart_and_read(std::size_t row) {
  stop();
  start();
  read(row);
  tick();
}

void Cluster::destroy_data_file() {
  pages_read.clear();
  pages_written.clear();
  page_rebuilds.clear();
  segment_rebuilds.clear();
  disk.destroy(data_path());
  tick();
}

void Cluster::finish_restore() {
  held = {};
  run_until([&] { return !engine().is_restoring(); });
}

PageRange Cluster::segment_of(PageId page) const {
  const PageId first{page.value / segment_pages * segment_pages};
  return {first, first + segment_pages};
}

void Cluster::ship() {
  const Instant now = world.now();
  LogFolder folder = log_folder();
  folder.recovered_end = log_end();
  Shipper shipper({folder, control(), engine().page_count(), log_end()}, now);
  for (std::vector<Bytes> requests; !(requests = shipper.take_requests(now).to_archiver).empty();) {
    for (const Bytes& request : requests) shipper.on_reply(call(settings.archiver.address, request), now);
  }
  if (shipper.take_news().value().durable != log_end()) throw std::runtime_error("the log was not archived");
}

Rebuilt Cluster::rebuild(const Rebuild& request) {
  const auto counted_call = [&](const std::string& address, const Bytes& message) {
    Bytes reply = call(address, message);
    ++calls_to_daemons;
    bytes_from_daemons += reply.size();
    return reply;
  };
  LogReader log(log_folder());
  RebuildJob job(1, identity(), request, log);
  const Bytes images = counted_call(settings.backup.address, job.take_fetch(false).value());
  job.on_backup_reply(backupd::reply_id(images).value_or(0), images);
  for (;;) {
    if (std::optional<Rebuilt> outcome = job.take_outcome()) return std::move(*outcome);
    const Bytes slice = counted_call(settings.archiver.address, job.take_lookup(false).value());
    job.on_archive_reply(archiver::reply_id(slice).value_or(0), slice);
  }
}

}  // namespace regrow::node
