#include "tests/sim/faults/clone_drill.hpp"

#include "cluster/client/codec.hpp"
#include "common/wire/wire.hpp"
#include "tests/sim/faults/clone.hpp"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;
using archiver::Locate;

// Where the range begins that backupd calls restorable, and that reaches to the archive's end.
Lsn oldest_backed_up(Stage& stage, DatabaseId database) {
  const Lsn archived = locate(stage, database).value().lsn;
  const auto ranges = ask<backupd::Coverage>(stage, database, backupd::CoverageQuery{}).value().restorable;
  return ranges.empty() || ranges.back().lsns.end < archived ? Lsn::max() : ranges.back().lsns.begin;
}

// Where `regrow backup list` begins its range. Every point from here to the archive's end must be restorable.
Lsn oldest_restorable(Stage& stage, DatabaseId database) {
  const Lsn backed_up = oldest_backed_up(stage, database);
  if (backed_up == Lsn::max()) return backed_up;
  const Result<Lsn> first =
      locate(stage, database, {Locate::From{backed_up}}).map([](const Located& at) { return at.lsn; });
  // Retention has gone on meanwhile.
  if (oldest_backed_up(stage, database) != backed_up) return oldest_restorable(stage, database);
  stage.journal.require(first.has_value(), "no point follows a backup: {}",
                        first ? "" : first.error().message);
  // Only log that was sent again, or sorted from a backlog, has other batches than the backup knew.
  const bool has_other_batches = stage.journal.count(Mark::archive_lost) > 0 ||
                                 stage.node().settings.archiver.mode == ArchiverMode::copy;
  stage.journal.require(*first == backed_up || has_other_batches, "the end of a backup, LSN {}, is no point",
                        backed_up.value);
  return *first;
}

// The LSN just after it.
Lsn set_mark(Stage& stage) {
  const Bytes request = client::encode_request({1}, [](auto out) { out.setMark("drill"); });
  const auto read = [](wire::Reply::Reader reply) -> Result<Lsn> {
    if (reply.isError()) return Failure(read_error(reply.getError()));
    return Lsn{reply.getMarked().getLsn()};
  };
  const Result<Lsn> end = stage.cluster.exchange(stage.node(), request).and_then([&](const Bytes& reply) {
    return decode_message<wire::Reply>(reply, read);
  });
  stage.journal.require(end.has_value(), "a mark fails: {}", end ? "" : end.error().message);
  stage.journal.require(*end <= stage.rules.archived(), "a mark is acknowledged before it is archived");
  return *end;
}

struct Wish {
  Locate point;
  Lsn holds;  // The commits that end at or below this.
};

// By the mark, by an LSN or by a time.
Wish choose_point(Stage& stage, LsnRange restorable, Lsn mark) {
  std::vector<LoggedCommit> commits;
  for (const Reign& reign : stage.rules.reigns()) {
    if (reign.is_overtaken) continue;
    std::erase_if(commits, [&](const LoggedCommit& commit) { return commit.end > reign.start; });
    commits.insert(commits.end(), reign.commits.begin(), reign.commits.end());
  }
  // Nothing can be forked before the catalog exists.
  restorable.begin = std::max(restorable.begin, commits.front().end);
  std::erase_if(commits, [&](const LoggedCommit& commit) { return commit.end < restorable.begin; });

  const std::uint64_t way = stage.random.below(8);
  if (way == 0) return {{Locate::Mark{"drill"}}, mark};
  if (way < 3 && !commits.empty()) {
    const std::uint64_t time = commits[stage.random.below(commits.size())].unix_us;
    std::erase_if(commits, [&](const LoggedCommit& commit) { return commit.unix_us > time; });
    return {{Locate::Time{time}}, commits.back().end};
  }
  const Lsn lsn = restorable.begin + (way == 3 ? 0 : stage.random.below(restorable.size() + 1));
  return {Locate{lsn}, lsn};
}

// Nothing, if retention has taken the point meanwhile.
std::optional<Clone> clone_source(Stage& stage) {
  stage.run_load(40);
  const Lsn mark = set_mark(stage);
  stage.run_load(20);
  const NodeStatus source = stage.settle();
  const DatabaseId database = source.identity.database;
  const Lsn oldest = oldest_restorable(stage, database);
  stage.journal.require(oldest <= source.archived, "a protected database has no point to clone");

  const Wish wish = choose_point(stage, {oldest, source.archived}, mark);
  const Result<Located> point = locate(stage, database, wish.point);
  Result<Clone> clone = point.and_then([&](const Located& found) {
    return Clone::fork(stage, database, found, stage.workload.model_at(wish.holds));
  });
  if (!clone) {
    stage.journal.require(wish.holds < oldest_restorable(stage, database), "LSN {} cannot be cloned: {}",
                          wish.holds.value, clone.error().message);
    return std::nullopt;
  }
  stage.journal.mark(Mark::cloned, fmt::format("at LSN {}", point->lsn.value));
  if (!point->open_transactions.empty()) stage.journal.mark(Mark::clone_rolled_back);
  return std::move(*clone);
}

void put_to_the_test(Stage& stage, Clone& clone) {
  const auto end = [&] { return locate(stage, clone.database()).value(); };
  const Located fork = end();
  if (stage.random.one_in(2)) clone.read_everything();
  for (std::uint64_t left = 1 + stage.random.below(3); left > 0; --left) {
    stage.workload.allow(10);
    clone.write();
    // The source's retention must spare what the clone needs.
    if (stage.random.one_in(4)) stage.hold(stage.random.between(100ms, 8s));
    const std::uint64_t fault = stage.random.below(4);
    if (fault == 0) clone.crash();
    if (fault == 1) clone.lose_data_file();
    if (fault == 2) clone.lose_machine();
  }
  clone.read_everything();
  clone.settle();
  const Located last = end();
  stage.journal.require(last.last_commit_us == fork.last_commit_us || last.last_commit_us >= fork.clock_us,
                        "a clone's commit time goes back");
}

void clone_again(Stage& stage, Clone& parent) {
  const Located end = locate(stage, parent.database()).value();
  Result<Clone> clone = Clone::fork(stage, parent.database(), end, parent.model());
  stage.journal.require(clone.has_value(), "a clone cannot be cloned: {}",
                        clone ? "" : clone.error().message);
  stage.journal.mark(Mark::clone_cloned);
  parent.write();
  put_to_the_test(stage, *clone);
  clone->drop();
  parent.lose_data_file();
  parent.read_everything();
}

}  // namespace

void clone_the_past(Stage& stage) {
  std::optional<Clone> clone = clone_source(stage);
  if (!clone) return;
  put_to_the_test(stage, *clone);
  if (stage.random.one_in(4)) clone_again(stage, *clone);
  clone->drop();
  stage.journal.mark(Mark::clone_dropped);
}

}  // namespace regrow::sim
