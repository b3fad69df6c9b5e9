#include "common/wire.hpp"
#include "node/engine.hpp"
#include "schemas/client.capnp.h"

namespace regrow::node {
namespace {

constexpr std::uint32_t kMostSegmentsShown = 4096;

void write_progress(wire::Progress::Builder out, const Progress& progress) {
  out.setDone(progress.done);
  out.setTotal(progress.total);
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

std::vector<std::string> Engine::exposures() const {
  std::vector<std::string> reasons;
  const auto& backup = backups_.newest();
  if (storage_.archive.problem) reasons.push_back(storage_.archive.problem->message);
  if (const std::optional<Error> problem = backups_.problem()) {
    reasons.push_back(problem->message);
  } else if (!backup) {
    reasons.emplace_back("there is no usable backup; the node is making a new one");
  } else if (backups_.has_lost_newest()) {
    reasons.emplace_back("the newest backup is damaged; the node is making a new one");
  } else if (backup->min_lsn < storage_.archive.start) {
    reasons.emplace_back(
        "the archive does not reach back to the newest backup; the node is making a new one");
  }
  if (const auto& problem = storage_.restore.problem()) reasons.push_back(problem->message);
  return reasons;
}

std::vector<std::string> Engine::warnings() const {
  std::vector<std::string> all = exposures();
  all.insert(all.end(), refusals_.begin(), refusals_.end());
  for (std::string& warning : backups_.warnings()) all.push_back(std::move(warning));
  if (no_spare_) all.push_back(no_spare_->message);
  if (is_retiring_) all.emplace_back("the data disk is being retired, which begins with a backup");
  if (retirement_ && !*retirement_)
    all.push_back("the data disk was not retired: " + retirement_->error().message);
  if (log_silent_ticks_ > ticks_in(kDeviceAnswerLimit))
    all.emplace_back("commits wait, because the log's disk does not answer");
  if (is_disk_full()) {
    all.push_back(
        fmt::format("the disk of {} is full; free some space, such as that of older data files, or run "
                    "`regrow device add PATH`",
                    device_.path));
  }
  const LogSpace& space = storage_.log_space;
  if (space.disk_full()) {
    all.push_back("writes are refused, because the log's disk is full: " + space.disk_full()->message);
  } else if (transactions_.is_log_full()) {
    all.push_back(fmt::format("writes are held up, because the log is at node.log_limit = {}",
                              format_size(space.limit())));
  } else if (storage_.archive.problem || space.used() > space.limit() / 4 * 3) {
    const auto seconds = space.seconds_until_full();
    all.push_back(fmt::format("the log takes {}% of node.log_limit = {}; writes stop at the limit{}",
                              100 * space.used() / space.limit(), format_size(space.limit()),
                              seconds ? fmt::format(", in about {} s at the present rate", *seconds) : ""));
  }
  if (storage_.archive.problem && storage_.tuning.durability == Durability::remote) {
    all.emplace_back(
        "commits wait for the archiver; `regrow set node.durability=local` lets them go on without it");
  }
  if (const auto& problem = checkpointer_.problem()) all.push_back(problem->message);
  if (const auto& problem = transactions_.rollback_problem())
    all.push_back("a rollback is stuck: " + problem->message);
  for (std::string& warning : placement().warnings) all.push_back(std::move(warning));
  return all;
}

Packet Engine::encode_status(const Request& request) {
  const auto fill = [&](wire::Reply::Builder reply) {
    reply.setId(request.id);
    auto status = reply.initStatus();
    write_identity(status.initIdentity(), identity_);
    status.setProtected(exposures().empty());
    const std::vector<std::string> texts = warnings();
    write_texts(status.initWarnings(static_cast<unsigned>(texts.size())), texts);
    status.setDataFile(device_.path);
    status.setHome(as_data(storage_.tuning.home));
    status.setDirectIo(device_.is_direct);
    write_texts(status.initFolders(static_cast<unsigned>(folders_.size())), folders_);
    write_devices(status, placement());
    status.setPageCount(page_count());
    status.setPagesRepaired(storage_.loader.pages_repaired());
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
    restore.setSegmentsDone(storage_.restore.map().segments_done());
    restore.setSegmentsTotal(storage_.restore.map().segment_count());
    const std::vector<std::uint8_t> segments = shown_segments();
    restore.setSegmentMap(kj::arrayPtr(segments.data(), segments.size()));
  };
  return {request.peer, encode_message<wire::Reply>(fill)};
}

}  // namespace regrow::node
