#include "cluster/admin/history/timeline.hpp"

#include <algorithm>
#include <thread>

#include "cluster/admin/history/point.hpp"
#include "cluster/client/deadline.hpp"
#include "cluster/terminal/console.hpp"
#include "cluster/terminal/progress.hpp"

namespace regrow::cli {
using namespace std::chrono_literals;
using client::ArchivedState;
using client::Point;

Result<Timeline> Timeline::open(const Cluster& cluster) {
  REGROW_LET(inventory, Inventory::read(cluster));
  REGROW_TRY(inventory.archive);
  REGROW_LET(daemons, connect_to_daemons(cluster));
  return Timeline(cluster, std::move(inventory), std::move(daemons));
}

Status Timeline::catch_up(client::Duration patience) const {
  Result<client::NodeStatus> node = cluster_.ask_node();
  if (node && (node->identity.database != database() || node->identity.epoch < identity_.epoch))
    node = fail(Errc::unavailable, "the node that answers is not this database's");
  if (!node) {
    if (requires_node_ || (node.error().code != Errc::unavailable && node.error().code != Errc::timeout))
      return Failure(node.error());
    note("warning: {}, so any commits that it has not shipped to the archiver are left out",
         node.error().message);
    return {};
  }
  const client::Instant deadline = client::deadline_after(client::Clock::now(), patience);
  ProgressBar progress;
  for (client::Duration pause = 1ms;; pause = std::min<client::Duration>(2 * pause, 100ms)) {
    REGROW_LET(archives,
               client::archiver_status(cluster_.settings.archiver.address, cluster_.client_options()));
    Lsn end;
    for (const client::ArchiveStatus& archive : archives) {
      if (archive.identity.database == database()) end = archive.durable_lsn;
    }
    if (end >= node->durable_lsn) return {};
    if (client::Clock::now() >= deadline) {
      return fail(Errc::timeout, "the archive lacks the node's last {} of log; see `regrow status`",
                  format_bytes(node->durable_lsn - end));
    }
    progress.update("waiting for the archiver to catch up", 0, 0);
    std::this_thread::sleep_for(pause);
  }
}

// Waits for the archiver if the point may lie beyond the archive's end. A mark always may, since a newer mark
// can have the same name.
Status Timeline::await_point(const Point& point) const {
  const client::Duration patience = cluster_.client_options().timeout;
  if (std::holds_alternative<Point::End>(point.where) || std::holds_alternative<Point::Mark>(point.where))
    return catch_up(patience);
  // A failure to locate the end need not concern the point that is wanted.
  const ArchivedState end = locate({}).value_or(ArchivedState());
  if (const auto* lsn = std::get_if<Lsn>(&point.where))
    return *lsn <= end.lsn ? Status() : catch_up(patience);
  const std::uint64_t time = std::get<Point::Time>(point.where).unix_us;
  if (time < end.clock_us) return {};
  if (time > std::max(now_us(), end.clock_us)) {
    return fail(Errc::invalid_argument, "{} is in the future: it is {} now; check the time and its offset",
                format_precise_time(time), format_precise_time(now_us()));
  }
  return catch_up(patience);
}

Result<ArchivedState> Timeline::choose(const Point& point) const {
  REGROW_TRY(await_point(point));
  Result<ArchivedState> located = locate(point);
  if (!located && located.error().code == Errc::not_found && std::holds_alternative<Point::Mark>(point.where))
    located.error().message += ". A time is written like 2025-01-31T12:00:00Z or \"1h ago\"";
  if (located && located->lsn != Lsn{}) located = move_to_backup(*located);
  const auto* time = std::get_if<Point::Time>(&point.where);
  if (time != nullptr && (located ? !has_backup_for(*located) : located.error().code == Errc::gap)) {
    REGROW_LET(end, end_of_range_at(time->unix_us));
    if (end) located = locate({*end});
  }
  if (time != nullptr && located) REGROW_TRY(check_time(time->unix_us, located->lsn));
  // If the point still has no backup, backupd refuses the fork, and says why.
  return located && located->lsn == Lsn{} ? first_point() : located;
}

// Commit times never go back. So after the node's clock has been ahead, commits bear a time that has not come
// yet. If the first commit after `found` does, nobody knows whether it really came before `unix_us`.
Status Timeline::check_time(std::uint64_t unix_us, Lsn found) const {
  constexpr std::chrono::microseconds kClockSkew = 1min;
  const std::uint64_t latest_us = now_us() + kClockSkew.count();
  const ArchivedState end = locate({}).value_or(ArchivedState());
  if (unix_us > latest_us || end.last_commit_us <= latest_us) return {};
  REGROW_LET(is_next_sound, has_commit({found, Lsn::max()}, latest_us));
  if (is_next_sound) return {};
  return fail(
      Errc::invalid_argument,
      "the commits after LSN {} bear times in the future, up to {}, so no time tells which of them came "
      "before {}. The node's clock was ahead, or this host's is behind. Give a mark, or an LSN from "
      "`regrow history`: the latest is {}",
      found.value, format_precise_time(end.last_commit_us), format_precise_time(unix_us), end.lsn.value);
}

bool Timeline::has_backup_for(const ArchivedState& point) const {
  return std::ranges::any_of(inventory_.backups, [&](const client::BackupInfo& backup) {
    return backup.end_lsn <= point.lsn && backup.oldest_open_lsn >= point.unbroken_from;
  });
}

Result<bool> Timeline::has_commit(LsnRange lsns, std::uint64_t until_us) const {
  bool found = false;
  REGROW_TRY(for_each_event({.before = lsns.end, .until_us = until_us, .limit = 16},
                            [&](const client::Event& event) {
                              found = event.lsn >= lsns.begin && event.is_commit();
                              return event.lsn >= lsns.begin && !found;
                            }));
  return found;
}

// The archiver maps a time to the last commit before it. That commit may lie before the restorable range that
// has the time, or before a hole. If no commit came in between, an end of that range holds the same rows.
Result<std::optional<Lsn>> Timeline::end_of_range_at(std::uint64_t unix_us) const {
  REGROW_LET(ranges, inventory_.restorable(daemons_));
  for (const RestorableRange& range : ranges) {
    const bool is_last = range.from >= inventory_.archive->start_lsn;
    if (unix_us < range.from_us || (unix_us > range.to_us && !is_last)) continue;
    REGROW_LET(has_changed, has_commit({range.from, is_last ? Lsn::max() : range.to}, unix_us));
    if (!has_changed) return range.from;
    if (unix_us == range.to_us && !is_last) return range.to;
  }
  return std::nullopt;
}

// LSN 0 cannot be forked, because not even the catalog exists there. The point just before the first commit
// stands in for it: that has no tables either.
Result<ArchivedState> Timeline::first_point() const {
  REGROW_LET(end, locate({}));
  for (Lsn limit{1}; limit - Lsn{} < 2 * end.lsn.value; limit = limit + limit.value) {
    REGROW_LET(some, locate({std::min(limit, end.lsn)}));
    if (some.lsn == Lsn{}) continue;
    Lsn first = some.lsn;
    REGROW_TRY(for_each_event({.before = first}, [&](const client::Event& event) {
      first = event.lsn;
      return true;
    }));
    REGROW_LET(empty, locate({first}));
    if (empty.lsn != Lsn{}) return move_to_backup(empty);
    break;
  }
  return fail(Errc::gap,
              "the database was empty then, and cannot be cloned; `regrow up DIR` makes an empty one");
}

// A point that has no backup before it can be moved up to the next backup, if nothing committed in between.
Result<ArchivedState> Timeline::move_to_backup(const ArchivedState& point) const {
  if (has_backup_for(point)) return point;
  Lsn next = Lsn::max();
  for (const client::BackupInfo& backup : inventory_.backups) {
    if (backup.end_lsn > point.lsn) next = std::min(next, backup.end_lsn);
  }
  Result<ArchivedState> later = next == Lsn::max() ? point : daemons_.locate_from(identity_, next);
  if (!later || later->lsn <= point.lsn || later->unbroken_from > point.lsn) return point;
  REGROW_LET(has_changed, has_commit({point.lsn, later->lsn}));
  return has_changed ? point : later;
}

Status Timeline::for_each_event(client::HistoryQuery query,
                                const std::function<bool(const client::Event&)>& visit) const {
  while (query.before != Lsn{}) {
    REGROW_LET(history, daemons_.history(identity_, query));
    if (!std::ranges::all_of(history.events, visit)) break;
    query.before = history.next;
  }
  return {};
}

}  // namespace regrow::cli
