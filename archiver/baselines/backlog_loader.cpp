#include "archiver/baselines/backlog_loader.hpp"

#include "archiver/baselines/backlogged_log.hpp"

namespace regrow::archiver {
namespace {

Lsn wanted_end(const Call& call) {
  const auto* lookup = std::get_if<Lookup>(&call.request.body);
  return lookup != nullptr ? lookup->lsns.end : Lsn::max();
}

LsnRange backlog_of(const Archive& archive) { return {archive.unsorted().range().end, archive.end()}; }

}  // namespace

bool needs_backlog(const Call& call, const Lineage& lineage) {
  return !call.was_deferred && std::ranges::any_of(lineage, [&](const Ancestor& ancestor) {
    return ancestor.archive->is_partial &&
           ancestor.archive->end() < std::min(wanted_end(call), ancestor.until);
  });
}

void BacklogLoader::admit(Call call) {
  const ArchiveViews views = archives_.family_views(subject_of(call.request));
  const Result<Lineage> lineage = lineage_of(views, subject_of(call.request));
  const auto* lookup = std::get_if<Lookup>(&call.request.body);
  std::vector<Need> needs;
  if (lineage && lookup != nullptr && lookup->in_log_order) {
    if (answer_from_tail(call, *lineage)) return;
  } else if (lineage) {
    for (const Ancestor& ancestor : *lineage) {
      const DatabaseId database = ancestor.archive->identity.database;
      needs.emplace_back(database,
                         std::min({wanted_end(call), ancestor.until, archives_.all().at(database).end()}));
    }
  }
  call.was_deferred = true;
  held_.push_back({std::move(call), std::move(needs)});
}

std::vector<Call> BacklogLoader::take_ready() {
  std::vector<Call> ready;
  std::erase_if(held_, [&](Held& held) {
    const bool is_ready =
        std::ranges::none_of(held.needs, [&](const Need& need) { return lacking(need) != nullptr; });
    if (is_ready) ready.push_back(std::move(held.call));
    return is_ready;
  });
  return ready;
}

Status BacklogLoader::step() {
  is_step_due_ = false;
  Archive* archive = archives_.has_room() ? next_due() : nullptr;
  if (archive == nullptr) return health_;
  const Status loaded = dynamic_cast<BackloggedLog&>(archive->unsorted()).load_some(archive->tail());
  if (!loaded || failed_.empty()) health_ = loaded;
  archives_.limit_open_workspaces();
  if (loaded) return health_;
  failed_.insert(archive->identity().database);
  std::erase_if(held_, [&](Held& held) {
    const bool is_hit =
        std::ranges::any_of(held.needs, [&](const Need& need) { return lacking(need) == archive; });
    if (is_hit) held.call.answer(loaded.error());
    return is_hit;
  });
  return health_;
}

Archive* BacklogLoader::lacking(const Need& need) {
  Archive* archive = archives_.find_any_epoch(need.first);
  if (archive == nullptr) return nullptr;
  const LsnRange backlog = backlog_of(*archive);
  return !backlog.empty() && backlog.begin < need.second ? archive : nullptr;
}

Archive* BacklogLoader::next_due() {
  for (const Held& held : held_) {
    for (const Need& need : held.needs) {
      if (Archive* archive = lacking(need)) return archive;
    }
  }
  if (mode_ == ArchiverMode::copy) return nullptr;
  for (const auto& [database, archive] : archives_.all()) {
    if (!backlog_of(archive).empty() && !failed_.contains(database))
      return archives_.find_any_epoch(database);
  }
  return nullptr;
}

bool BacklogLoader::answer_from_tail(Call& call, const Lineage& lineage) {
  LsnRange& lsns = std::get<Lookup>(call.request.body).lsns;
  const Ancestor& owner = owner_of(lineage, lsns.begin);
  Archive& archive = *archives_.find_any_epoch(owner.archive->identity.database);
  const LsnRange backlog = backlog_of(archive);
  if (lsns.empty() || !backlog.contains(lsns.begin)) {
    const bool runs_into_backlog = !lsns.empty() && !backlog.empty() && lsns.begin < backlog.begin;
    lsns.end = std::min({lsns.end, owner.until, runs_into_backlog ? backlog.begin : Lsn::max()});
    return false;
  }
  auto& log = dynamic_cast<BackloggedLog&>(archive.unsorted());
  call.answer(check_epoch(lineage.front().archive->identity, call.request.identity)
                  .and_then([&] { return log.read(archive.tail(), lsns.begin); })
                  .map([&](LogBlocks blocks) {
                    Slice slice{.lsns = {lsns.begin, std::min({lsns.end, owner.until, blocks.lsns.end})},
                                .owner = archive.identity().database,
                                .log_begin = blocks.lsns.begin};
                    slice.more = slice.lsns.end < lsns.end;
                    slice.extents.push_back(std::move(blocks.stored));
                    return slice;
                  }));
  return true;
}

}  // namespace regrow::archiver
