#include "common/wire/waiting_settings_wire.hpp"
#include "common/wire/wire.hpp"
#include "node/server/engine.hpp"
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

}  // namespace

std::vector<std::uint8_t> Engine::shown_segments() const {
  const SegmentMap& map = storage_.restore.map();
  std::vector<std::uint8_t> shown(std::min(map.segment_count(), kMostSegmentsShown));
  for (std::size_t i = 0; i < shown.size(); ++i) {
    const SegmentId segment{static_cast<std::uint32_t>(i * map.segment_count() / shown.size())};
    shown[i] = static_cast<std::uint8_t>(map.state(segment));
  }
  return shown;
}

Placement Engine::placement() const {
  // A folder that was just added has not been surveyed, but has passed a probe.
  Survey survey = survey_;
  for (std::size_t i = survey.data_folders.size(); i < folders_.size(); ++i)
    survey.data_folders.push_back({folders_[i]});
  return {survey, device_.path, data_bytes(), storage_.archive.disks, backups_.disks()};
}

Packet Engine::encode_status(const Request& request) {
  const auto fill = [&](wire::Reply::Builder reply) {
    reply.setId(request.id);
    auto status = reply.initStatus();
    write_identity(status.initIdentity(), identity_);
    status.setProtected(exposures().empty());
    write_problems(status, problems());
    write_waiting_settings(status.initSettings(), settings_->waiting());
    status.setDataFile(device_.path);
    status.setHome(as_data(storage_.tuning.home));
    status.setDirectIo(device_.is_direct);
    write_texts(status.initFolders(static_cast<unsigned>(folders_.size())), folders_);
    const Placement placed = placement();
    write_devices(status, placed);
    write_texts(status.initDiskSharers(static_cast<unsigned>(placed.sharers.size())), placed.sharers);
    status.setPageCount(page_count());
    status.setPagesRepaired(storage_.loader.pages_repaired());
    status.setLastRepairUnixMs(unix_ms_of(last_repair_time_));
    status.setPagesScrubbed(scrubber_.pages_scrubbed());
    status.setRemoteDurability(storage_.tuning.durability == Durability::remote);
    status.setCommits(transactions_.commits());
    status.setDeadlocks(transactions_.deadlocks());
    status.setPageReads(storage_.loader.pages_read());
    status.setPageWrites(storage_.cleaner.pages_written());
    status.setOpenTransactions(static_cast<std::uint32_t>(transactions_.open_count()));
    status.setPoolPages(storage_.tuning.pool_pages);
    status.setDirtyPages(static_cast<std::uint32_t>(storage_.pool.dirty_count()));
    status.setDurableLsn(storage_.log.durable().value);
    status.setArchivedLsn(storage_.archive.durable.value);
    status.setLogBytes(storage_.log_space.used());
    write_progress(status.initBackup(), backups_.progress());
    write_progress(status.initCheck(), check_progress_);

    using State = wire::RestoreStatus::State;
    auto restore = status.initRestore();
    restore.setState(is_restore_waiting() ? State::WAITING : is_restoring() ? State::RUNNING : State::IDLE);
    restore.setOnDemand(storage_.loader.restored_on_demand());
    restore.setCompleted(checkpointer_.restores_completed());
    restore.setCause(loss_cause_);
    restore.setCauseUnixMs(unix_ms_of(loss_time_));
    restore.setSegmentsDone(storage_.restore.map().segments_done());
    restore.setSegmentsTotal(storage_.restore.map().segment_count());
    const std::vector<std::uint8_t> segments = shown_segments();
    restore.setSegmentMap(kj::arrayPtr(segments.data(), segments.size()));
  };
  return {request.peer, encode_message<wire::Reply>(fill)};
}

}  // namespace regrow::node
