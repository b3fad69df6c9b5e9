#pragma once

#include "archiver/actors/messages.hpp"

namespace regrow::archiver {

// Ingest's dealings with backlogs (archiver/archive/backlog.hpp). Readers send it the calls that need log of
// one. It holds each until that log is in workspaces or runs, or answers from the tail one that asks for LSN
// order.
class BacklogDesk {
 public:
  explicit BacklogDesk(ArchiveSet& archives) : archives_(archives) {}

  // Gives the call back if a reader can answer it now.
  std::optional<Call> admit(Call call) {
    const ArchiveViews views = archives_.family_views(subject_of(call.request));
    const Result<Lineage> lineage = lineage_of(views, subject_of(call.request));
    if (!lineage) return call;
    const auto* lookup = std::get_if<Lookup>(&call.request.body);
    if (lookup != nullptr && lookup->in_log_order) return scan(std::move(call), *lineage);

    const Lsn wanted_end = lookup != nullptr ? lookup->lsns.end : Lsn::max();
    Held held{std::move(call), {}};
    for (const Ancestor& ancestor : *lineage) {
      const DatabaseId database = ancestor.archive->identity.database;
      held.needs.emplace_back(
          database, std::min({wanted_end, ancestor.until, archives_.find_any_epoch(database)->end()}));
    }
    held_.push_back(std::move(held));
    return std::nullopt;
  }

  // Moves some of a backlog into workspaces, if any is due and there is room.
  void step() {
    Archive* archive = archives_.has_room() ? next_due() : nullptr;
    if (archive == nullptr) return;
    const Status loaded = archives_.load_backlog(*archive);
    if (!loaded || failed_.empty()) health_ = loaded;
    if (loaded) return;
    failed_.insert(archive->identity().database);
    std::erase_if(held_, [&](Held& held) {
      const bool is_hit = std::any_of(held.needs.begin(), held.needs.end(),
                                      [&](const Need& need) { return lacking(need) == archive; });
      if (is_hit) held.call.answer(loaded.error());
      return is_hit;
    });
  }

  // Fails from a step that failed, until one succeeds after the next retry.
  const Status& health() const { return health_; }

  bool has_work() { return next_due() != nullptr && archives_.has_room(); }

  std::vector<Call> take_ready() {
    std::vector<Call> ready;
    std::erase_if(held_, [&](Held& held) {
      const bool is_ready = std::none_of(held.needs.begin(), held.needs.end(),
                                         [&](const Need& need) { return lacking(need) != nullptr; });
      if (is_ready) ready.push_back(std::move(held.call));
      return is_ready;
    });
    return ready;
  }

  // Backlogs that could not be read are due again.
  void retry() { failed_.clear(); }

 private:
  using Need = std::pair<DatabaseId, Lsn>;

  // It keeps its place in its reader's queue, which bounds these.
  struct Held {
    Call call;
    std::vector<Need> needs;
  };

  Archive* lacking(const Need& need) {
    Archive* archive = archives_.find_any_epoch(need.first);
    return archive != nullptr && archive->has_backlog() && archive->indexed_end() < need.second ? archive
                                                                                                : nullptr;
  }

  Archive* next_due() {
    for (const Held& held : held_) {
      for (const Need& need : held.needs) {
        if (Archive* archive = lacking(need)) return archive;
      }
    }
    return archives_.next_unwanted_backlog(failed_);
  }

  std::optional<Call> scan(Call call, const Lineage& lineage) {
    LsnRange& lsns = std::get<Lookup>(call.request.body).lsns;
    const Ancestor& owner = owner_of(lineage, lsns.begin);
    Archive& archive = *archives_.find_any_epoch(owner.archive->identity.database);
    if (!archive.has_backlog() || lsns.empty() || lsns.begin >= archive.end()) {
      lsns.end = std::min(lsns.end, owner.until);
      return call;
    }
    if (lsns.begin < archive.indexed_end()) {
      lsns.end = std::min({lsns.end, owner.until, archive.indexed_end()});
      return call;
    }
    call.answer(check_epoch(lineage.front().archive->identity, call.request.identity)
                    .and_then([&] { return archive.read_backlog(lsns.begin, kSliceBytes); })
                    .map([&](LogBlocks blocks) {
                      Slice slice{.lsns = {lsns.begin, std::min({lsns.end, owner.until, blocks.lsns.end})},
                                  .owner = archive.identity().database,
                                  .log_begin = blocks.lsns.begin};
                      slice.more = slice.lsns.end < lsns.end;
                      slice.extents.push_back(std::move(blocks.stored));
                      return slice;
                    }));
    return std::nullopt;
  }

  ArchiveSet& archives_;
  std::vector<Held> held_;
  std::set<DatabaseId> failed_;
  Status health_;
};

}  // namespace regrow::archiver
