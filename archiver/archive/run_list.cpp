#include "archiver/archive/run_list.hpp"

namespace regrow::archiver {

bool RunList::contains(const RunInfo& run) const {
  const auto found = std::ranges::partition_point(
      *runs_, [&](const RunInfo& other) { return other.lsns.begin < run.lsns.begin; });
  return found != runs_->end() && *found == run;
}

std::optional<Lsn> RunList::first_begin_after(Lsn lsn) const {
  const auto found =
      std::ranges::partition_point(*runs_, [&](const RunInfo& run) { return run.lsns.end <= lsn; });
  return found == runs_->end() ? std::nullopt : std::optional(found->lsns.begin);
}

RunList::Runs RunList::replace(LsnRange lsns, const RunInfo* added) {
  auto runs = std::make_shared<Runs>(*runs_);
  const auto first =
      std::ranges::partition_point(*runs, [&](const RunInfo& run) { return run.lsns.begin < lsns.begin; });
  const auto last =
      std::partition_point(first, runs->end(), [&](const RunInfo& run) { return run.lsns.end <= lsns.end; });
  Runs removed(first, last);
  const auto place = runs->erase(first, last);
  if (added != nullptr) runs->insert(place, *added);
  runs_ = std::move(runs);
  return removed;
}

void describe_runs(const ArchiveView& archive, ArchiveStatus& status) {
  Lsn reached = archive.began;
  const auto expect_next = [&](Lsn begin) {
    if (begin > reached) status.warnings.push_back(lost_log_text({reached, begin}));
  };
  for (const RunInfo& run : *archive.runs) {
    expect_next(run.lsns.begin);
    reached = std::max(reached, run.lsns.end);
    if (archive.damaged_runs.contains(run.lsns.begin)) {
      status.warnings.push_back(
          fmt::format("the run {} is missing or damaged; put back a copy of it and run `regrow backup "
                      "verify`, or take a new backup so that it is not needed",
                      run.file_name()));
    }
    ++status.runs;
    status.run_bytes += run.file_bytes;
  }
  expect_next(archive.sorted_end);
}

}  // namespace regrow::archiver
