#include "node/actors/surveyor.hpp"

#include "node/base/tuning.hpp"

namespace regrow::node {
namespace {

// Any folder may hang, so each has an actor of its own.
struct FolderScout {
  Disk& disk;
  std::string folder;
  caf::actor_addr surveyor;  // Weak, because it owns the scouts.

  void on(Continue&) {
    post(caf::actor_cast<SurveyorRef>(surveyor), FolderState{folder, disk.describe(folder)});
  }
};

struct Surveyor {
  struct Folder {
    ActorRef<Continue> scout;
    std::optional<Instant> asked;  // Until it answers.
    Result<FolderFacts> facts;
  };

  Context context;
  std::string log_folder;
  caf::actor_addr self;
  std::vector<std::string> data_folders;
  std::map<std::string, Folder> folders;

  void on(SurveyFolders& request) {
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

  // Whether it is overdue with an earlier answer.
  bool ask(const std::string& path) {
    Folder& folder = folders[path];
    if (!folder.scout) {
      folder.scout = spawn<ActorRef<Continue>>(
          context.runtime, std::make_shared<FolderScout>(FolderScout{context.ports.disk(), path, self}));
    }
    const Instant now = context.ports.now();
    if (!folder.asked) {
      folder.asked = now;
      post(folder.scout, Continue{});
    }
    if (now - *folder.asked < kDeviceAnswerLimit) return false;
    folder.facts = fail(Errc::io, "{} does not answer", path);
    return true;
  }

  void report() {
    Survey survey{.log_disks = folders[log_folder].facts.value_or(FolderFacts()).disks};
    for (const std::string& path : data_folders) survey.data_folders.push_back({path, folders[path].facts});
    post(context.storage, std::move(survey));
  }
};

}  // namespace

SurveyorRef spawn_surveyor(const Context& context, const std::string& log_folder) {
  const auto actor = std::make_shared<Surveyor>(Surveyor{context, log_folder});
  SurveyorRef ref = spawn<SurveyorRef>(context.runtime, actor);
  actor->self = ref.address();
  return ref;
}

}  // namespace regrow::node
