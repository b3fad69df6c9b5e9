#include <deque>
#include "node/actors/spawn.hpp"

#include "common/telemetry/log.hpp"
#include "node/base/tuning.hpp"

namespace regrow::node {
namespace {

// If the log has gone with the data file, somebody is deleting the cluster. A new data file would outlast
// that, and keep a new cluster out of the folder.
Result<DataFile> create_unless_deleted(Disk& disk, const std::string& log_folder, const std::string& folder,
                                       const FileHeader& header, std::uint32_t page_count) {
  const auto is_deleted = [&] {
    const Result<std::vector<std::string>> names = disk.list(log_folder);
    return names ? names->empty() : names.error().code == Errc::not_found;
  };
  if (!is_deleted()) {
    REGROW_LET(file, DataFile::create(disk, folder, header, page_count));
    if (!is_deleted()) return file;
    REGROW_TRY(disk.remove(file.description().path));
  }
  return fail(Errc::io, "the log in {} has been deleted too", log_folder);
}

// Finds a folder that will take a data file: to reopen the last run's device, to open a spare, or only to
// probe. It tries folders in turn, each with a deadline, and touches none of them itself. It owns the
// DeviceRegistry, and records a new file there before the storage actor hears of that file (R9).
class DeviceOpener {
 public:
  DeviceOpener(Context context, DeviceRegistry registry)
      : context_(std::move(context)), registry_(std::move(registry)) {}

  void set_self(DeviceOpenerRef self) { self_ = std::move(self); }

  void on(Continue&) {
    if (!registry_.path().empty()) try_next({Goal::reopen, {registry_.last_folder()}});
  }

  void on(OpenSpare& open) {
    if (const Status fenced = registry_.give_up(); !fenced)
      return post(context_.storage, DeviceOpened{Failure(fenced.error())});
    const std::vector<std::string> order = registry_.spare_order();
    try_next({Goal::spare, {order.begin(), order.end()}, open.page_count});
  }

  void on(ChangeDevices& change) {
    Search search{Goal::probe, {}, 0, change};
    if (!change.add_folder) {
      const std::vector<std::string> order = registry_.spare_order();
      search.folders.assign(order.begin(), order.end());
      std::erase(search.folders, registry_.last_folder());
    } else if (Status room = registry_.check_room_for(*change.add_folder); !room) {
      return post(context_.storage, DevicesChanged{change, std::move(room), registry_.folders()});
    } else {
      search.folders.push_back(*change.add_folder);
    }
    try_next(std::move(search));
  }

  void on(RemoveOldFiles&) {
    for (const std::string& folder : registry_.folders()) {
      if (folders_[folder].is_silent) continue;
      // A second worker does this, since removing a large file is slow, and the folder may be needed for the
      // next data file meanwhile.
      post(FolderWorker::start(context_, folders_[folder].sweeper),
           FolderJob([folder, current = registry_.header(), storage = context_.storage](Disk& disk) {
             post(storage, OldFilesRemoved{folder, DataFile::remove_older(disk, folder, current)});
           }));
    }
  }

  void on(FolderAnswered& answer) {
    folders_[answer.folder].is_silent = false;
    auto entry = searches_.extract(answer.attempt);
    if (!entry) return;
    Search& search = entry.mapped();
    Status outcome = answer.file.map([](const auto&) {});
    if (outcome && search.goal == Goal::spare) outcome = registry_.adopt(**answer.file);
    if (outcome && search.change.add_folder) outcome = registry_.add_folder(answer.folder);
    if (!outcome) return move_on(std::move(search), outcome.error());
    if (search.goal == Goal::spare) log::info("restoring onto {}", registry_.path());
    finish(search, std::move(answer.file));
  }

  void on(FolderDeadline& deadline) {
    auto entry = searches_.extract(deadline.attempt);
    if (!entry) return;
    const std::string folder = entry.mapped().folders.front();
    folders_[folder].is_silent = true;
    if (entry.mapped().goal == Goal::spare) registry_.skip_generation();
    move_on(std::move(entry.mapped()), silence_of(folder));
  }

 private:
  enum class Goal : std::uint8_t { reopen, spare, probe };

  // One request in progress. Its first folder is being tried, and `reasons` says why the earlier folders
  // failed.
  struct Search {
    Goal goal;
    std::deque<std::string> folders;
    std::uint32_t page_count = 0;
    ChangeDevices change;
    Error reasons;
  };

  struct Folder {
    FolderWorkerRef opener;
    FolderWorkerRef sweeper;
    bool is_silent = false;
  };

  static Error silence_of(const std::string& folder) { return {Errc::io, folder + " does not answer"}; }

  void move_on(Search search, const Error& reason) {
    const std::string folder = search.folders.front();
    search.folders.pop_front();
    search.reasons = {reason.code,
                      search.reasons.message + (search.reasons.message.empty() ? "" : "; ") + reason.message};
    const std::vector<std::string> known = registry_.folders();
    if (std::find(known.begin(), known.end(), folder) == known.end() && searches_.empty()) {
      if (const auto& opener = folders_[folder].opener)
        caf::anon_send_exit(opener, caf::exit_reason::user_shutdown);
      folders_.erase(folder);
    }
    try_next(std::move(search));
  }

  void try_next(Search search) {
    if (search.folders.empty()) return finish(search, failure_of(search));
    const std::string folder = search.folders.front();
    if (folders_[folder].is_silent) return move_on(std::move(search), silence_of(folder));

    std::function<Result<DataFile>(Disk&)> open;
    if (search.goal == Goal::reopen) {
      open = [path = registry_.path(), header = registry_.header()](Disk& disk) {
        return DataFile::open(disk, path, header);
      };
    } else if (search.goal == Goal::spare) {
      open = [folder, header = registry_.next_header(), pages = search.page_count,
              log = registry_.log_folder()](Disk& disk) {
        return create_unless_deleted(disk, log, folder, header, pages);
      };
    } else {
      open = [folder, header = registry_.probe_header()](Disk& disk) -> Result<DataFile> {
        REGROW_LET(file, DataFile::create(disk, folder, header, 0));
        // The sweep for old files may have been quicker.
        return remove_if_present(disk, file.description().path).map([&] { return file; });
      };
    }
    const FolderJob job = [open, folder, self = self_, attempt = ++last_attempt_](Disk& disk) {
      const auto share = [](DataFile file) { return std::make_shared<const DataFile>(std::move(file)); };
      post(self, FolderAnswered{attempt, folder, open(disk).map(share)});
    };
    post(FolderWorker::start(context_, folders_[folder].opener), job);
    post_after(self_, kDeviceAnswerLimit, FolderDeadline{last_attempt_});
    searches_.emplace(last_attempt_, std::move(search));
  }

  static Failure failure_of(const Search& search) {
    const std::string& reasons = search.reasons.message;
    if (search.goal == Goal::reopen) return Failure(search.reasons);
    if (search.change.add_folder) {
      return fail(search.reasons.code,
                  "the folder cannot hold a data file: {}; give one that the node can write to", reasons);
    }
    const std::string why = reasons.empty() ? "none is listed" : reasons;
    if (search.goal == Goal::spare)
      return fail(Errc::unavailable, "no folder can hold the data file ({})", why);
    return fail(Errc::unavailable,
                "no other folder can hold the data file ({}); run `regrow device add PATH`", why);
  }

  void finish(Search& search, Result<std::shared_ptr<const DataFile>> file) {
    if (search.goal != Goal::probe) return post(context_.storage, DeviceOpened{std::move(file)});
    post(context_.storage,
         DevicesChanged{std::move(search.change), file.map([](const auto&) {}), registry_.folders()});
  }

  Context context_;
  DeviceRegistry registry_;
  DeviceOpenerRef self_;
  std::map<std::string, Folder> folders_;
  std::map<std::uint64_t, Search> searches_;
  std::uint64_t last_attempt_ = 0;
};

}  // namespace

DeviceOpenerRef spawn_device_opener(const Context& context, DeviceRegistry registry) {
  const auto actor = std::make_shared<DeviceOpener>(context, std::move(registry));
  DeviceOpenerRef ref = spawn<DeviceOpenerRef>(context.runtime, actor);
  actor->set_self(ref);
  post(ref, Continue{});
  return ref;
}

}  // namespace regrow::node
