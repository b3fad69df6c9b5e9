#pragma once

#include "archiver/actors/messages.hpp"

namespace regrow::archiver {

// Keeps the readers' views of the archives up to date, and holds back garbage until every reader has taken
// views that no longer name it. So no file is removed while a reader may use it (R7). Ingest owns it, on its
// own thread.
class ViewPublisher {
 public:
  ViewPublisher(const ArchiveSet& archives, const Workers& workers)
      : archives_(archives), workers_(workers) {}

  // Posts the views that have changed since the last call.
  void publish(Garbage garbage = {}) {
    Views views{.retired = garbage.runs, .retirement = garbage.empty() ? 0 : ++last_retirement_};
    for (const auto& [database, archive] : archives_.all()) {
      const std::uint64_t version = archive.version();
      const auto [published, is_new] = versions_.try_emplace(database, version);
      if (std::exchange(published->second, version) != version || is_new)
        views.changed.push_back(archive.view());
    }
    for (auto known = versions_.begin(); versions_.size() > archives_.all().size();) {
      const DatabaseId database = known++->first;
      if (!archives_.all().contains(database)) versions_.erase(views.dropped.emplace_back(database));
    }
    if (views.changed.empty() && views.dropped.empty() && garbage.empty()) return;
    const std::array<ActorRef<Views>, 4> readers{workers_.urgent, workers_.background, workers_.history,
                                                 workers_.verifier};
    for (const ActorRef<Views>& reader : readers) post(reader, views);
    if (!garbage.empty()) retiring_[last_retirement_] = {std::move(garbage), readers.size()};
  }

  void on_taken(const ViewsTaken& taken) {
    const auto retiring = retiring_.find(taken.retirement);
    REGROW_ASSERT(retiring != retiring_.end());
    if (--retiring->second.readers_left > 0) return;
    post(workers_.sweeper, std::move(retiring->second.garbage));
    retiring_.erase(retiring);
  }

  // Call this after the archives were recovered again, because their versions then start over.
  void forget_versions() { versions_.clear(); }

 private:
  struct Retiring {
    Garbage garbage;
    std::size_t readers_left = 0;  // The readers that may still use the files.
  };

  const ArchiveSet& archives_;
  const Workers& workers_;
  std::map<DatabaseId, std::uint64_t> versions_;  // The version of each view that the readers have.
  std::map<std::uint64_t, Retiring> retiring_;    // By Views::retirement.
  std::uint64_t last_retirement_ = 0;
};

}  // namespace regrow::archiver
