#include "node/actors/spawn.hpp"
#include "node/base/tuning.hpp"

namespace regrow::node {
namespace {

// Asks each folder for its free space and its disks, and reports all folders whenever one answers or is
// overdue. The report serves only the status.
struct FolderMonitor {
  struct Folder {
    FolderWorkerRef worker;
    std::optional<Instant> asked;  // Until it answers.
    Result<FolderFacts> facts;
  };

  Context context;
  std::string log_folder;
  caf::actor_addr self;  // Weak, because this actor owns the workers that use the address.
  std::vector<std::string> data_folders;
  std::map<std::string, Folder> folders;

  void on(DescribeFolders& request) {
    data_folders = std::move(request.folders);
    bool has_silent = ask(log_folder);
    for (const std::string& path : data_folders) has_silent = ask(path) || has_silent;
    if (has_silent) report();
  }

  void on(FolderState& answer) {
    Folder& folder = folders.at(answer.path);
    folder.asked.reset();
    folder.facts = std::move(answer.facts);
    report();
  }

  // Gives whether the folder is overdue with an earlier answer.
  bool ask(const std::string& path) {
    Folder& folder = folders[path];
    const Instant now = context.ports.now();
    if (!folder.asked) {
      folder.asked = now;
      post(FolderWorker::start(context, folder.worker), FolderJob([path, monitor = self](Disk& disk) {
             post(caf::actor_cast<FolderMonitorRef>(monitor), FolderState{path, disk.describe(path)});
           }));
    }
    if (now - *folder.asked < kDeviceAnswerLimit) return false;
    folder.facts = fail(Errc::io, "{} does not answer", path);
    return true;
  }

  void report() {
    FolderReport report{.log_folder = {log_folder, folders[log_folder].facts}};
    for (const std::string& path : data_folders) report.data_folders.push_back({path, folders[path].facts});
    post(context.storage, std::move(report));
  }
};

}  // namespace

FolderMonitorRef spawn_folder_monitor(const Context& context, const std::string& log_folder) {
  const auto actor = std::make_shared<FolderMonitor>(FolderMonitor{context, log_folder});
  FolderMonitorRef ref = spawn<FolderMonitorRef>(context.runtime, actor);
  actor->self = ref.address();
  return ref;
}

}  // namespace regrow::node
