#include "tests/unit/node/rig.hpp"

#include <algorithm>

#include "common/format/replay.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/bundle.hpp"

namespace regrow::node {
namespace {

void expect(bool condition, const char* what) {
  if (!condition) throw std::runtime_error(what);
}

Task repeat(Fibers& fibers, const std::function<bool()>& attempt) {
  while (!attempt()) co_await fibers.park();
}

}  // namespace

Settings small_settings() {
  Settings settings;
  settings.node.data_dir = "/data";
  settings.node.spare_dirs = {"/spare"};
  settings.node.log_dir = "/log";
  settings.node.buffer_pool = 512 * kKiB;
  settings.node.log_limit = 16 * kMiB;
  settings.node.scrub_rate = 0;
  settings.node.durability = Durability::local;
  return settings;
}

Rig::Rig(std::uint64_t seed, Settings chosen) : settings(std::move(chosen)), world(seed) {
  log::set_level(log::Level::off);
  start();
}

Result<Restarted> Rig::try_restart() {
  REGROW_LET(locked, open_log_folder(settings, machine.ports()));
  // A node would first ask the archiver and backupd, which the rig does not have.
  if (!locked.state) {
    locked.state = new_database_state(DatabaseId{machine.ports().random() | 1});
    REGROW_TRY(locked.control.create(*locked.state));
  }
  return restart(settings, machine.ports(), std::move(locked));
}

void Rig::start() {
  node_.emplace(must(try_restart()));
  const Tuning tuning(settings);
  expect(node_->engine.state.lsn == log_end(), "restart did not find the log's end");
  identity_ = node_->log.identity;
  writer_.emplace(node_->log, log_end(), tuning.log_file_bytes);
  reader_.emplace(node_->log);
  engine_.emplace(tuning, node_->engine);
  engine_->on(LogWritten{log_end(), node_->trimmer.found_bytes()});
  if (!node_->engine.device) {
    open_spare();
  } else if (const auto file = DataFile::open(disk, node_->registry.path(), node_->registry.header())) {
    use_device(*file);
  } else {
    lose_device(file.error().message);
  }
  queue(Lane::archive, [this] { archive(); });
}

void Rig::forget_process() {
  lanes_.clear();
  stalled_.reset();
  engine_.reset();
  file_.reset();
  reader_.reset();
  writer_.reset();
  node_.reset();
}

void Rig::stop() {
  engine_->begin_stop();
  run_until([&] { return engine_->has_stopped(); });
  kill();
}

void Rig::kill() {
  machine.kill();
  forget_process();
}

void Rig::lose_power() {
  machine.lose_power();
  forget_process();
}

void Rig::use_device(const DataFile& file) {
  file_ = file;
  data_path_ = file.description().path;
  engine_->device().on_opened(file.description());
}

void Rig::open_spare() {
  DeviceRegistry& registry = node_->registry;
  must(registry.give_up());
  const DataFile file = must(
      DataFile::create(disk, registry.spare_order().front(), registry.next_header(), engine_->page_count()));
  must(registry.adopt(file));
  use_device(file);
}

void Rig::lose_device(const std::string& cause) {
  for (const Lane lane : {Lane::reads, Lane::writes, Lane::restore_writes}) lanes_[lane].clear();
  engine_->device().on_given_up(cause);
  open_spare();
}

template <class Outcome>
void Rig::answer_from_device(Result<Outcome> outcome) {
  if (!outcome) return lose_device(outcome.error().message);
  engine_->on(*outcome);
}

void Rig::write_log(const LogBatch& batch) {
  expect(batch.start == log_end(), "a log batch does not continue the log");
  const Status written = writer_->append(*batch.records);
  if (fails_with(written, Errc::no_space)) {
    stalled_ = batch;
    return engine_->on(
        LogWritten{log_end(), node_->trimmer.found_bytes() + writer_->disk_bytes(), written.error()});
  }
  must(written);
  history += *batch.records;
  engine_->on(LogWritten{log_end(), node_->trimmer.found_bytes() + writer_->disk_bytes()});
  if (lanes_[Lane::archive].empty()) queue(Lane::archive, [this] { archive(); });
}

void Rig::archive() {
  ship();
  archived_ = log_end();
  engine_->on(ArchiveState{{}, archived_});
}

Rebuilt Rig::rebuild(const Rebuild& request) {
  const PageBuffer buffer(request.pages.size());
  Replay replay(identity_.database, request.pages, request.target, buffer[0].data());
  must(replay.load_images({}, 0, {}));
  must(replay.apply_log({}, history));
  must(replay.finish());
  return {request, buffer};
}

void Rig::take_log_work(Work& work) {
  if (work.log_batch) queue(Lane::log, [this, batch = *work.log_batch] { write_log(batch); });
  for (const ReadLog& read : work.log_reads) {
    queue(Lane::log_reads, [this, read] {
      const Lsn start = std::min(read.record, std::max(read.window.begin, must(reader_->oldest())));
      LogRead answer{read.record, start, reader_->read({start, read.window.end})};
      engine_->on(answer);
    });
  }
  for (const RollForward& page : work.roll_forwards) {
    queue(Lane::log_reads, [this, page] {
      RolledForward answer{page.wanted, page.buffer,
                           reader_->roll_forward(page.buffer[0], page.wanted.page, page.wanted.lsn)};
      engine_->on(answer);
    });
  }
  if (work.commit_search) {
    queue(Lane::log_reads, [this, request = *work.commit_search] {
      engine_->on(CommitsSearched{request.step, reader_->find_commits(request.search)});
    });
  }
  for (const Bytes& request : work.to_archiver) {
    queue(Lane::log_reads, [this, request] {
      if (const std::optional<Bytes> reply = ask_archiver(request)) engine_->on_archiver_reply(*reply);
    });
  }
  if (work.checkpoint) {
    expect(work.checkpoint->checkpoint->lsn <= log_end(), "R1: a checkpoint is ahead of the log");
    queue(Lane::control, [this, save = *work.checkpoint] {
      engine_->on(CheckpointSaved{node_->control.save(*save.checkpoint)});
    });
  }
  if (work.trim) {
    expect(work.trim->keep_from <= archived_, "R4: log is given up before it is archived");
    queue(Lane::control, [this, trim = *work.trim] {
      const Status trimmed = node_->trimmer.trim(trim.keep_from);
      if (!fails_with(trimmed, Errc::no_space)) must(trimmed);
      engine_->on(LogTrimmed{node_->trimmer.trimmed_bytes(),
                             trimmed ? std::nullopt : std::optional(trimmed.error())});
    });
  }
}

void Rig::take_page_work(Work& work) {
  for (const ReadPages& read : work.reads) {
    for (const PageVersion wanted : read.wanted) pages_read.push_back(wanted.page);
    queue(Lane::reads, [this, read] { answer_from_device(file_->read(read)); });
  }
  for (const WritePages& write : work.writes) {
    for (const WritePages::Extent& extent : write.extents) {
      for (std::uint32_t i = 0; i < extent.pages.size(); ++i) {
        expect(write.buffer[extent.first_in_buffer + i].lsn() < log_end(), "R1: a page is ahead of the log");
        pages_written.push_back(extent.pages.begin + i);
      }
    }
    queue(write.restoring ? Lane::restore_writes : Lane::writes,
          [this, write] { answer_from_device(file_->write(write)); });
  }
  if (work.sync_device) {
    queue(Lane::writes, [this] { answer_from_device(file_->sync().map([] { return DeviceSynced{}; })); });
  }
  for (const Rebuild& request : work.rebuilds) {
    (request.urgent ? page_rebuilds : segment_rebuilds).push_back(request.pages);
    queue(request.urgent ? Lane::page_rebuilds : Lane::segment_rebuilds, [this, request] {
      Rebuilt rebuilt = rebuild(request);
      engine_->on(rebuilt);
    });
  }
}

bool Rig::step() {
  if (const auto cause = engine_->device().take_cause_to_give_up()) lose_device(*cause);
  Work work = engine_->advance(machine.ports().utc());
  std::ranges::move(work.ungated_replies, std::back_inserter(work.replies));
  for (const Packet& packet : work.replies) {
    if (unread) unread->push_back(packet.lease);
    for (const Bytes& body : split_bundle(packet.body)) {
      if (Reply reply = decode_reply(body); reply.id != heartbeat_) replies.push_back(std::move(reply));
    }
  }
  take_log_work(work);
  take_page_work(work);
  for (const Bytes& request : work.to_backupd) {
    queue(Lane::backupd, [this, request] {
      if (const std::optional<Bytes> reply = ask_backupd(request)) engine_->on_backupd_reply(*reply);
    });
  }

  std::vector<Lane> ready;
  for (const auto& [lane, jobs] : lanes_) {
    if (!jobs.empty() && !held.contains(lane)) ready.push_back(lane);
  }
  if (ready.empty()) return engine_->is_busy();
  auto& jobs = lanes_[ready[world.random().below(ready.size())]];
  const std::function<void()> job = std::move(jobs.front());
  jobs.pop_front();
  job();
  return true;
}

void Rig::drain() {
  while (step()) {
  }
}

void Rig::pass_tick() {
  heartbeat_ = send(wire::Request::HEARTBEAT);
  if (const auto batch = std::exchange(stalled_, std::nullopt))
    queue(Lane::log, [this, batch] { write_log(*batch); });
  engine_->on_tick();
  if (const auto size = file_->probe(0); !size) lose_device(size.error().message);
  step();
}

void Rig::tick(std::uint64_t count) {
  for (std::uint64_t done = 0; done < count; ++done) {
    pass_tick();
    drain();
  }
}

void Rig::run_until(const std::function<bool()>& condition) {
  for (std::uint64_t ticks = 0; !condition();) {
    if (step() || condition()) continue;
    expect(++ticks < ticks_in(std::chrono::minutes(1)), "the node makes no progress");
    pass_tick();
  }
}

void Rig::deliver(Bytes message) {
  std::vector<Packet> packets;
  packets.push_back({peer, std::move(message)});
  std::vector<Packet> refusals;
  for (Request& request : gateway_.admit(std::move(packets), refusals)) engine_->on(request);
  for (const Packet& refusal : refusals) replies.push_back(decode_reply(refusal.body));
}

Rig::RequestId Rig::send(Txn& txn, const Ops& ops, Ending ending) {
  deliver(encode_batch(++last_request_, txn, ops, ending));
  ++txn.step;
  return last_request_;
}

Rig::RequestId Rig::send(wire::Request::Which kind, const std::string& text, std::uint32_t timeout_ms) {
  deliver(encode_command(++last_request_, kind, text, timeout_ms));
  return last_request_;
}

bool Rig::waits(RequestId request) {
  drain();
  return std::none_of(replies.begin(), replies.end(),
                      [&](const Reply& reply) { return reply.id == request; });
}

Reply Rig::await(RequestId request) {
  const auto find = [&] {
    return std::find_if(replies.begin(), replies.end(),
                        [&](const Reply& reply) { return reply.id == request; });
  };
  run_until([&] { return find() != replies.end(); });
  Reply reply = std::move(*find());
  replies.erase(find());
  return reply;
}

Reply Rig::succeed(RequestId request) {
  Reply reply = await(request);
  if (reply.error) throw std::runtime_error(reply.error->message);
  return reply;
}

std::vector<Outcome> Rig::commit(const Ops& ops) {
  Txn txn = begin();
  return succeed(send(txn, ops, Ending::commit)).outcomes;
}

Contents Rig::contents(const std::string& table) {
  Contents all;
  for (Op op{.kind = Kind::scan, .table = table};; op.key = all.rbegin()->first + '\0') {
    const Outcome part = commit({op}).at(0);
    all.insert(part.rows.begin(), part.rows.end());
    if (!part.more) return all;
  }
}

Bytes Rig::stored_page(PageId id) const {
  return disk.contents(data_path_).substr(DataFile::offset_of(id), kPageBytes);
}

void Rig::forge_page(PageId id, const std::function<void(TreePage)>& edit) {
  Bytes bytes = stored_page(id);
  const Page page(bytes.data());
  edit(TreePage(page));
  page.seal(identity_.database);
  disk.overwrite(data_path_, DataFile::offset_of(id), bytes);
}

TreeRig::TreeRig()
    : file_(must(DataFile::create(disk_, "/data", {FileKind::data, {DatabaseId{1}, Epoch{1}}, {}, 1}, 0))) {
  restore.set_device(true);
  LogRecord mark{.type = RecordType::mark, .body = "created"};
  log.append(mark);
}

void TreeRig::serve() {
  cleaner.search_again();
  cleaner.advance({});
  loader.advance();
  log.flush();
  const Work due = std::exchange(work, {});
  expect(due.rebuilds.empty() && due.roll_forwards.empty(), "a page did not come back as it was written");
  if (due.log_batch) log.on_written(due.log_batch->end());
  for (const WritePages& write : due.writes) cleaner.on_written(must(file_.write(write)));
  for (const ReadPages& read : due.reads) {
    PagesRead pages = must(file_.read(read));
    loader.on(pages);
  }
}

void TreeRig::run(const std::function<bool()>& attempt) {
  std::optional<Status> outcome;
  fibers.start(repeat(fibers, attempt), [&](Status ended) { outcome = std::move(ended); });
  for (int rounds = 0; !outcome; ++rounds) {
    expect(rounds < 1000, "the tree makes no progress");
    serve();
    fibers.run();
  }
  must(*outcome);
}

}  // namespace regrow::node
