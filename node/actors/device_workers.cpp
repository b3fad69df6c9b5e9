#include "node/actors/device_workers.hpp"

#include "node/base/tuning.hpp"

namespace regrow::node {
namespace {

// Each kind of work has its own workers, so a miss never waits behind a write or a sync.
constexpr std::size_t kFirstReader = 0;
constexpr std::size_t kFirstWriter = 8;
constexpr std::size_t kRestoreWriter = 14;
constexpr std::size_t kSyncer = 16;
constexpr std::size_t kProber = 17;
constexpr std::size_t kWorkers = 18;

// A sync may have much to write, and no transaction waits for it.
constexpr std::chrono::seconds kSyncAnswerLimit{60};
// Each of restore's writers syncs after this much. Otherwise a cache could gather seconds of restore's
// writes, and the next checkpoint would wait for them all. So would the log, if it is on the same disk.
constexpr std::uint64_t kMostUnsyncedBytes = 32 * kMiB;

struct DeviceWorker {
  StorageRef storage;
  std::shared_ptr<const DataFile> file;
  std::size_t number;
  std::uint64_t unsynced_bytes = 0;  // Of restore's writes.

  void on(ReadPages& read) { answer(file->read(std::move(read))); }
  void on(WritePages& write) {
    if (write.restoring) unsynced_bytes += write.restoring->size() * kPageBytes;
    Result<PagesWritten> written = file->write(std::move(write));
    if (written && !written->disk_full && unsynced_bytes >= kMostUnsyncedBytes) {
      unsynced_bytes = 0;
      if (const Status synced = file->sync(); !synced) written = Failure(synced.error());
    }
    answer(std::move(written));
  }
  void on(SyncDevice&) {
    answer(file->sync().map([] { return DeviceSynced{}; }));
  }
  void on(Probe& probe) {
    answer(file->probe(probe.least_bytes).map([](std::uint64_t bytes) { return Probed{bytes}; }));
  }

  template <class Outcome>
  void answer(Result<Outcome> outcome) {
    using Either = decltype(DeviceAnswer::outcome);
    Either either = outcome ? Either(std::move(*outcome)) : Either(outcome.error());
    post(storage, DeviceAnswer{file->generation(), number, std::move(either)});
  }
};

}  // namespace

DeviceWorkers::DeviceWorkers(const Context& context, const std::shared_ptr<const DataFile>& file)
    : description_(file->description()) {
  for (std::size_t number = 0; number < kWorkers; ++number) {
    workers_.push_back({spawn<DeviceWorkerRef>(
        context.runtime, std::make_shared<DeviceWorker>(DeviceWorker{context.storage, file, number}))});
  }
}

DeviceWorkers::~DeviceWorkers() {
  for (const Worker& worker : workers_) caf::anon_send_exit(worker.actor, caf::exit_reason::user_shutdown);
}

const DeviceWorkerRef& DeviceWorkers::choose(std::size_t first, std::size_t end) {
  Worker& worker =
      *std::min_element(workers_.data() + first, workers_.data() + end,
                        [](const Worker& a, const Worker& b) { return a.unanswered < b.unanswered; });
  ++worker.unanswered;
  return worker.actor;
}

void DeviceWorkers::read(ReadPages request) { post(choose(kFirstReader, kFirstWriter), std::move(request)); }

void DeviceWorkers::write(WritePages request) {
  const DeviceWorkerRef& writer =
      request.restoring ? choose(kRestoreWriter, kSyncer) : choose(kFirstWriter, kRestoreWriter);
  post(writer, std::move(request));
}

void DeviceWorkers::sync() { post(choose(kSyncer, kProber), SyncDevice{}); }

bool DeviceWorkers::accept(const DeviceAnswer& answer) {
  if (answer.generation != description_.generation) return false;
  Worker& worker = workers_[answer.worker];
  REGROW_ASSERT(worker.unanswered > 0);
  --worker.unanswered;
  worker.silent_ticks = 0;
  if (const auto* probed = std::get_if<Probed>(&answer.outcome)) least_bytes_ = probed->bytes;
  return true;
}

Status DeviceWorkers::on_tick() {
  for (Worker& worker : workers_) {
    const bool may_sync = &worker >= &workers_[kRestoreWriter] && &worker <= &workers_[kSyncer];
    const std::chrono::seconds limit = may_sync ? kSyncAnswerLimit : kDeviceAnswerLimit;
    if (worker.unanswered > 0 && ++worker.silent_ticks > ticks_in(limit)) {
      return fail(Errc::io, "{} has not answered for {} s", description_.path, limit.count());
    }
  }
  if (workers_[kProber].unanswered == 0) post(choose(kProber, kWorkers), Probe{least_bytes_});
  return {};
}

}  // namespace regrow::node
