#include "common/wire/waiting_settings_wire.hpp"
#include "common/wire/wire.hpp"
#include "node/server/status.hpp"
#include "schemas/client.capnp.h"

namespace regrow::node {
namespace {

constexpr std::uint32_t kMostSegmentsShown = 4096;

void write_progress(wire::Progress::Builder out, const Progress& progress) {
  out.setDone(progress.done);
  out.setTotal(progress.total);
}

std::int64_t unix_ms_of(UtcTime time) { return time.time_since_epoch() / std::chrono::milliseconds(1); }

void write_problems(wire::NodeStatus::Builder status, const std::vector<Problem>& problems) {
  static_assert(static_cast<int>(Problem::Kind::shared_disk) ==
                static_cast<int>(wire::Problem::Kind::SHARED_DISK));
  const auto count = static_cast<unsigned>(problems.size());
  auto warnings = status.initWarnings(count);
  auto list = status.initProblems(count);
  for (unsigned i = 0; i < count; ++i) {
    const Problem& problem = problems[i];
    warnings.set(i, problem.warning());
    list[i].setWhat(problem.what);
    list[i].setClients(problem.clients);
    list[i].setFix(problem.fix);
    list[i].setStopsService(problem.stops_service);
    list[i].setKind(static_cast<wire::Problem::Kind>(problem.kind));
  }
}

void write_devices(wire::NodeStatus::Builder status, const Placement& placement) {
  auto next = placement.devices.begin();
  for (auto out : status.initDevices(static_cast<unsigned>(placement.devices.size()))) {
    const Placement::Device& device = *next++;
    out.setFolder(device.folder);
    out.setInUse(device.in_use);
    out.setProblem(device.problem);
    out.setFreeBytes(device.facts.free_bytes);
    auto disks = out.initDisks(static_cast<unsigned>(device.facts.disks.size()));
    for (unsigned i = 0; i < disks.size(); ++i) disks.set(i, disk_name(device.facts.disks[i]));
  }
}

void write_failover(wire::NodeStatus::Builder status, const EngineView& engine) {
  using State = wire::LeaseStatus::State;
  status.setName(engine.tuning.settings.node.name);
  auto lease = status.initLease();
  lease.setState(!engine.lease.is_armed()                   ? State::OFF
                 : engine.lease.is_lapsed(engine.clock.now) ? State::LAPSED
                                                            : State::HELD);
  lease.setLengthMs(static_cast<std::uint32_t>(engine.tuning.settings.node.lease.count()));
  lease.setLeftMs(static_cast<std::uint32_t>(engine.lease_left().count()));
  auto next = engine.lease.standbys.begin();
  for (auto out : status.initStandbys(static_cast<unsigned>(engine.lease.standbys.size()))) {
    const LeaseState::Standby& standby = *next++;
    out.setName(standby.name);
    out.setAddress(standby.address);
    out.setUp(standby.is_up);
  }
  auto stand_in = status.initStandIn();
  stand_in.setActive(engine.archive.is_standing_in);
  stand_in.setBytes(engine.stand_in_bytes());
  const std::vector<std::string> gaps = survival_gaps(engine);
  status.setSurvivesNextFailure(gaps.empty());
  write_texts(status.initSurvivalGaps(static_cast<unsigned>(gaps.size())), gaps);
}

}  // namespace

std::vector<std::uint8_t> shown_segments(const SegmentMap& map) {
  std::vector<std::uint8_t> shown(std::min(map.segment_count(), kMostSegmentsShown));
  for (std::size_t i = 0; i < shown.size(); ++i) {
    const SegmentId segment{static_cast<std::uint32_t>(i * map.segment_count() / shown.size())};
    shown[i] = static_cast<std::uint8_t>(map.state(segment));
  }
  return shown;
}

Packet encode_status(const EngineView& engine, const ReplyTo& to) {
  const auto fill = [&](wire::Reply::Builder reply) {
    reply.setId(to.id);
    auto status = reply.initStatus();
    write_identity(status.initIdentity(), engine.identity);
    status.setProtected(protection_gaps(engine).empty());
    write_problems(status, problems_of(engine));
    write_failover(status, engine);
    write_waiting_settings(status.initSettings(), engine.surroundings.settings->waiting());
    status.setDataFile(engine.device.current().path);
    status.setHome(as_data(engine.tuning.settings.home));
    status.setDirectIo(engine.device.current().is_direct);
    const std::vector<std::string>& folders = engine.surroundings.folders;
    write_texts(status.initFolders(static_cast<unsigned>(folders.size())), folders);
    const Placement placed = placement_of(engine);
    write_devices(status, placed);
    write_texts(status.initDiskSharers(static_cast<unsigned>(placed.sharers.size())), placed.sharers);
    status.setPageCount(engine.index.page_count());
    status.setPagesRepaired(engine.loader.pages_repaired());
    status.setLastRepairUnixMs(unix_ms_of(engine.loader.last_repair()));
    status.setPagesScrubbed(engine.scrubber.pages_scrubbed());
    status.setRemoteDurability(engine.commits.durability() == Durability::remote);
    status.setCommits(engine.transactions.commits());
    status.setDeadlocks(engine.transactions.deadlocks());
    status.setPageReads(engine.loader.pages_read());
    status.setPageWrites(engine.cleaner.pages_written());
    status.setOpenTransactions(static_cast<std::uint32_t>(engine.transactions.open_count()));
    status.setPoolPages(engine.tuning.pool_pages);
    status.setDirtyPages(static_cast<std::uint32_t>(engine.pool.dirty_count()));
    status.setDurableLsn(engine.log.durable().value);
    status.setArchivedLsn(engine.archive.durable.value);
    status.setLogBytes(engine.log_space.used());
    write_progress(status.initBackup(), engine.backups.progress());
    write_progress(status.initCheck(), engine.check_progress);

    using State = wire::RestoreStatus::State;
    auto restore = status.initRestore();
    restore.setState(engine.is_restore_waiting()     ? State::WAITING
                     : engine.restore.is_restoring() ? State::RUNNING
                                                     : State::IDLE);
    restore.setOnDemand(engine.loader.restored_on_demand());
    restore.setCompleted(engine.checkpointer.restores_completed());
    restore.setCause(engine.device.loss_cause());
    restore.setCauseUnixMs(unix_ms_of(engine.device.loss_time()));
    restore.setSegmentsDone(engine.restore.map().segments_done());
    restore.setSegmentsTotal(engine.restore.map().segment_count());
    const std::vector<std::uint8_t> segments = shown_segments(engine.restore.map());
    restore.setSegmentMap(kj::arrayPtr(segments.data(), segments.size()));
  };
  return {to.peer, encode_message<wire::Reply>(fill)};
}

}  // namespace regrow::node
