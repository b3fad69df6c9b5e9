#include "archiver/history/history_reader.hpp"

#include <algorithm>

#include "archiver/runs/run_reader.hpp"

namespace regrow::archiver {
namespace {

std::string name_of(std::span<const Stretch> stretches) {
  return database_name(stretches.back().archive->identity.database);
}

Failure lacks_log(std::span<const Stretch> stretches, Lsn lsn) {
  return fail(Errc::gap,
              "the archive of database {} lacks the log at LSN {}, which is past retention or lost; choose a "
              "point in a range that `regrow backup list` shows",
              name_of(stretches), lsn.value);
}

bool may_match(const HistoryQuery& query, const EventSummary& summary) {
  return !summary.is_empty() && summary.max_us >= query.since_us && summary.min_us <= query.until_us &&
         summary.max_searched_size >= query.min_bytes && (!query.marks_only || summary.mark_bits != 0) &&
         (query.table.empty() || (summary.table_bits & name_bit(query.table)) != 0);
}

bool matches(const HistoryQuery& query, const Event& event) {
  return event.unix_us >= query.since_us && event.unix_us <= query.until_us &&
         event.effect.searched_size(event.bytes_written) >= query.min_bytes &&
         !(query.marks_only && event.is_commit()) &&
         (query.table.empty() || std::count(event.tables.begin(), event.tables.end(), query.table) > 0);
}

std::size_t memory_bytes(const Event& event) {
  std::size_t bytes = sizeof event + event.mark.size();
  for (const std::string& table : event.tables) bytes += sizeof(std::string) + table.size();
  return bytes;
}

void add_workspace_changes(const Workspace& workspace, LsnRange lsns, std::set<std::uint32_t>& numbers) {
  // A small cache of the ranges seen lately, which saves most insertions into the set.
  std::vector<std::uint32_t> recent(4096, UINT32_MAX);
  const std::size_t last = workspace.first_index_from(lsns.end);
  for (std::size_t index = workspace.first_index_from(lsns.begin); index < last; ++index) {
    const PageId page = workspace.slot(index).page();
    if (page == PageId::max()) continue;
    const std::uint32_t number = range_of(page);
    if (std::exchange(recent[number % recent.size()], number) != number) numbers.insert(number);
  }
}

}  // namespace

Result<bool> HistoryReader::walk(const Stretch& stretch, const Walk& how) {
  if (stretch.run != nullptr) return noting_damage(*stretch.run, damaged_run_, walk_run(*stretch.run, how));
  if (stretch.workspace == nullptr) return false;
  const EventLog::Blocks blocks = stretch.workspace->events().blocks();
  for (auto block = blocks.rbegin(); block != blocks.rend(); ++block) {
    if ((*block)->lsns.end < how.after) break;
    if ((*block)->lsns.begin >= how.before || !how.wants((*block)->summary)) continue;
    REGROW_LET(stopped, how.visit((*block)->contents));
    if (stopped) return true;
  }
  return false;
}

Result<bool> HistoryReader::walk_run(const RunInfo& run, const Walk& how) {
  const RunReader reader(store_, run);
  REGROW_LET(directory, directories_.get(run));
  for (auto chapter = directory->chapters.rbegin(); chapter != directory->chapters.rend(); ++chapter) {
    if (chapter->lsns.end < how.after) break;
    if (chapter->lsns.begin >= how.before || !how.wants(chapter->summary)) continue;
    REGROW_LET(blocks, reader.event_index(*chapter));
    for (auto block = blocks.rbegin(); block != blocks.rend(); ++block) {
      if (block->lsns.end < how.after) break;
      if (block->lsns.begin >= how.before || !how.wants(block->summary)) continue;
      REGROW_LET(contents, reader.event_block(*block));
      REGROW_LET(stopped, reader.naming_file(how.visit(contents)));
      if (stopped) return true;
    }
  }
  return false;
}

Result<Handover> HistoryReader::locate(const Lineage& lineage, const Locate& request) {
  directories_.begin_lookup();
  const std::vector<Stretch> stretches = stretches_of(lineage);
  REGROW_LET(lsn, resolve(stretches, request));
  if (lsn > stretches.back().lsns.end) {
    return fail(Errc::invalid_argument,
                "the archive of database {} ends at LSN {}, before {}; choose a lower one",
                name_of(stretches), stretches.back().lsns.end.value, lsn.value);
  }
  const auto holder = std::find_if(stretches.rbegin(), stretches.rend(), [&](const Stretch& stretch) {
    return stretch.lsns.begin <= lsn && lsn <= stretch.lsns.end && !stretch.is_damaged();
  });
  if (holder == stretches.rend()) return lacks_log(stretches, lsn);
  REGROW_LET(point, point_in(*holder, lsn));
  if (point.lsn < std::exchange(point.state.unsure_until, {})) {
    return fail(Errc::gap,
                "the archive of database {} began anew shortly before LSN {}, and may not know of every "
                "transaction that was open there; choose a later point",
                name_of(stretches), lsn.value);
  }
  return Handover{{unbroken_ranges({stretches.begin(), holder.base()}).back().begin, point.lsn},
                  std::move(point.state)};
}

Result<Handover> HistoryReader::locate_fork(const ArchiveViews& views, DatabaseId clone,
                                            const Origin& origin) {
  // A repeated request is answered from the clone's own archive, because the parent's log may have been
  // trimmed since.
  const auto existing = views.find(clone);
  const bool is_repeat = existing != views.end() && existing->second.origin == origin;
  REGROW_LET(lineage, lineage_of(views, is_repeat ? clone : origin.parent));
  REGROW_LET(handover, locate(lineage, {origin.fork_lsn}));
  if (handover.lsns.end != origin.fork_lsn || origin.fork_lsn == Lsn{} ||
      origin.page_count < handover.state.page_count) {
    return fail(
        Errc::invalid_argument,
        "database {} cannot be forked at LSN {} with {} pages; give what `locate` answers for a point "
        "after its creation",
        database_name(origin.parent), origin.fork_lsn.value, origin.page_count);
  }
  const auto& open = handover.state.open_transactions;
  if (!is_repeat && !open.empty() && open.begin()->first < handover.lsns.begin) {
    return fail(
        Errc::gap,
        "the transaction that began at LSN {} must be rolled back, but the archive of database {} lacks "
        "log before LSN {}; choose a later point",
        open.begin()->first.value, database_name(origin.parent), handover.lsns.begin.value);
  }
  handover.state.page_count = origin.page_count;
  return std::move(handover);
}

Result<Lsn> HistoryReader::resolve(std::span<const Stretch> stretches, const Locate& request) {
  if (std::holds_alternative<Locate::End>(request.where)) return stretches.back().lsns.end;
  if (const auto* lsn = std::get_if<Lsn>(&request.where)) return *lsn;
  if (const auto* from = std::get_if<Locate::From>(&request.where)) return resolve_from(stretches, from->lsn);
  REGROW_LET(found, find_newest(stretches, request));
  if (const auto* time = std::get_if<Locate::Time>(&request.where)) {
    return resolve_time(stretches, found, time->unix_us);
  }
  const std::string name = quoted_text(std::get<Locate::Mark>(request.where).name);
  if (!found.event) {
    return fail(Errc::not_found,
                "the archive of database {} has no mark {}; `regrow history` lists those that are kept",
                name_of(stretches), name);
  }
  if (found.is_sure) return found.event->end;
  return fail(
      Errc::gap,
      "the archive of database {} has a mark {} at LSN {}, but has lost later log, which may have held "
      "another; give that LSN if it is the one",
      name_of(stretches), name, found.event->end.value);
}

// Finds the first point at or after `from` whose state is sure. If there is none, it gives an LSN at which
// `locate` fails with the reason.
Result<Lsn> HistoryReader::resolve_from(std::span<const Stretch> stretches, Lsn from) {
  for (const Stretch& stretch : stretches) {
    if (stretch.is_damaged() || stretch.lsns.end < from) continue;
    // A bisection. No point below `low` is good enough, and `high` is the lowest good point so far. The first
    // try is `low`, because most often `from` itself is a good point.
    Lsn low = std::max(from, stretch.lsns.begin);
    Lsn high = stretch.lsns.end + 1;
    for (Lsn tried = low; low < high; tried = low + (high - low) / 2) {
      REGROW_LET(point, point_in(stretch, tried));
      if (point.lsn >= std::max(from, point.state.unsure_until)) {
        high = point.lsn;
      } else {
        low = tried + 1;
      }
    }
    if (high <= stretch.lsns.end) return high;
  }
  return std::max(from, stretches.back().lsns.end);
}

Result<HistoryReader::Found> HistoryReader::find_newest(std::span<const Stretch> stretches,
                                                        const Locate& request) {
  const auto* const time = std::get_if<Locate::Time>(&request.where);
  const auto* const mark = std::get_if<Locate::Mark>(&request.where);
  const auto wants = [&](const EventSummary& summary) {
    if (time != nullptr) return !summary.is_empty() && summary.min_us <= time->unix_us;
    return (summary.mark_bits & name_bit(mark->name)) != 0;
  };
  const auto is_match = [&](const Event& event) {
    if (time != nullptr) return event.is_commit() && event.unix_us <= time->unix_us;
    return !event.is_commit() && event.mark == mark->name;
  };

  Found found;
  Lsn reached = stretches.back().lsns.end;
  for (auto stretch = stretches.rbegin(); stretch != stretches.rend() && !found.event; ++stretch) {
    if (stretch->is_damaged()) continue;
    if (stretch->lsns.end != reached) found.is_sure = false;
    reached = stretch->lsns.begin;
    REGROW_TRY(walk(*stretch, {stretch->lsns.end, wants, [&](ByteView contents) -> Result<bool> {
                                 REGROW_LET(events, decode_events(contents));
                                 for (Event& event : events) {
                                   if (event.end <= stretch->lsns.end && is_match(event))
                                     found.event = std::move(event);
                                 }
                                 return found.event.has_value();
                               }}));
  }
  return found;
}

// Finds the last commit at or before a time. Where the archive has a hole, the states at the two ends of the
// hole tell whether that commit was in the hole.
Result<Lsn> HistoryReader::resolve_time(std::span<const Stretch> stretches, const Found& found,
                                        std::uint64_t unix_us) {
  if (found.event && found.is_sure) return found.event->end;
  const Lsn after = found.event ? found.event->end : Lsn{};
  Lsn answer = after;  // 0 for none.
  const Stretch* before = nullptr;
  for (const Stretch& stretch : stretches) {
    if (stretch.is_damaged()) continue;
    if (stretch.lsns.begin >= after && (before == nullptr || before->lsns.end != stretch.lsns.begin)) {
      if (answer != Lsn{} && before != nullptr) {
        REGROW_LET(last, point_in(*before, before->lsns.end));
        if (last.state.clock_us > unix_us) break;
      }
      REGROW_LET(first, point_in(stretch, stretch.lsns.begin));
      const LogState& state = first.state;
      answer = {};
      if (!state.lacks_commits && state.last_commit_us != 0 && state.last_commit_us <= unix_us)
        answer = first.lsn;
    }
    before = &stretch;
  }
  if (answer != Lsn{}) return answer;
  return fail(
      Errc::gap,
      "the archive of database {} does not have the last commit before that time: there was none, or it "
      "is past retention or lost; choose a time in a range that `regrow backup list` shows",
      name_of(stretches));
}

Result<Point> HistoryReader::point_in(const Stretch& stretch, Lsn limit) {
  Point point{stretch.lsns.begin, stretch.archive->idle_state};
  REGROW_TRY(walk(stretch, {limit + 1, [](const EventSummary&) { return true; },
                            [&](ByteView contents) -> Result<bool> {
                              REGROW_LET(last, last_point(contents, limit));
                              point = std::move(last);
                              return true;
                            }}));
  return point;
}

Result<History> HistoryReader::history(const Lineage& lineage, const HistoryQuery& query) {
  if (query.limit == 0 || query.limit > kMaxHistoryEvents) {
    return fail(Errc::invalid_argument, "a history of {} events cannot be given; ask for 1 to {} at a time",
                query.limit, kMaxHistoryEvents);
  }
  directories_.begin_lookup();
  const std::vector<Stretch> stretches = stretches_of(lineage);
  History history;
  std::size_t bytes = 0;
  std::size_t blocks = 0;
  for (auto stretch = stretches.rbegin(); stretch != stretches.rend() && history.next == Lsn{}; ++stretch) {
    const Lsn before = std::min(query.before, stretch->lsns.end);
    if (stretch->is_damaged() || stretch->lsns.begin >= before) continue;
    const auto take = [&](ByteView contents) -> Result<bool> {
      REGROW_LET(events, decode_events(contents));
      ++blocks;
      for (auto event = events.rbegin(); event != events.rend(); ++event) {
        if (event->lsn >= before) continue;
        if (matches(query, *event)) {
          bytes += memory_bytes(*event);
          history.events.push_back(*event);
        }
        if (history.events.size() < query.limit && bytes < kMaxHistoryBytes && blocks < kMaxHistoryBlocks)
          continue;
        history.next = event->lsn;
        return true;
      }
      return false;
    };
    REGROW_TRY(walk(*stretch,
                    {before, [&](const EventSummary& summary) { return may_match(query, summary); }, take}));
  }
  return history;
}

Result<CommitsFound> HistoryReader::find_commits(const Lineage& lineage, CommitSearch search) {
  directories_.begin_lookup();
  const std::vector<Stretch> stretches = stretches_of(lineage);
  LsnRange& lsns = search.lsns;
  const auto holder = std::find_if(stretches.begin(), stretches.end(),
                                   [&](const Stretch& stretch) { return stretch.lsns.contains(lsns.begin); });
  // R12: a run that counts as damaged is read all the same, as by a lookup. Its disk may have failed only for
  // a while, and after `gap` the client would never learn the outcome of its commit.
  if (holder == stretches.end()) {
    return fail(Errc::gap,
                "the archive of database {} lacks the log at LSN {}, which is past retention or lost",
                name_of(stretches), lsns.begin.value);
  }
  CommitsFound found{.reached = lsns.begin};
  if (lsns.empty()) return found;
  lsns.end = std::min(lsns.end, holder->lsns.end);
  const Lsn step_end = std::min(lsns.end, lsns.begin + kCommitSearchStepBytes);
  const auto take = [&](ByteView contents) -> Result<bool> {
    REGROW_LET(point, search_commits(contents, search, found));
    found.reached = std::max(found.reached, point);
    return false;
  };
  REGROW_TRY(walk(*holder, {step_end, [](const EventSummary&) { return true; }, take, lsns.begin}));
  if (step_end == lsns.end) found.reached = lsns.end;
  return found;
}

Result<std::vector<std::uint32_t>> HistoryReader::changed_pages(const Lineage& lineage, LsnRange lsns) {
  directories_.begin_lookup();
  const std::vector<Stretch> stretches = stretches_of(lineage);
  if (lsns.end < lsns.begin || lsns.end > stretches.back().lsns.end) {
    return fail(Errc::invalid_argument,
                "the archive of database {} ends at LSN {}; LSNs {} to {} are no range in it",
                name_of(stretches), stretches.back().lsns.end.value, lsns.begin.value, lsns.end.value);
  }
  std::set<std::uint32_t> numbers;
  for (const Stretch& stretch : stretches) {
    if (lsns.empty() || stretch.lsns.end <= lsns.begin) continue;
    if (stretch.lsns.begin > lsns.begin || stretch.is_damaged()) return lacks_log(stretches, lsns.begin);
    const LsnRange here{lsns.begin, std::min(lsns.end, stretch.lsns.end)};
    if (stretch.run != nullptr)
      REGROW_TRY(noting_damage(*stretch.run, damaged_run_, add_changes(*stretch.run, here, numbers)));
    if (stretch.workspace != nullptr) add_workspace_changes(*stretch.workspace, here, numbers);
    lsns.begin = here.end;
  }
  return std::vector(numbers.begin(), numbers.end());
}

Status HistoryReader::add_changes(const RunInfo& run, LsnRange lsns, std::set<std::uint32_t>& numbers) {
  REGROW_LET(directory, directories_.get(run));
  for (const Chapter& chapter : directory->chapters) {
    if (!chapter.lsns.overlaps(lsns)) continue;
    REGROW_LET(ranges, RunReader(store_, run).changed_ranges(chapter));
    for (const ChangedRange& range : ranges) {
      if (range.lsns.overlaps(lsns)) numbers.insert(range.number);
    }
  }
  return {};
}

}  // namespace regrow::archiver
