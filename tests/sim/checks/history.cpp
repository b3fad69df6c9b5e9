#include "tests/sim/checks/history.hpp"

#include <algorithm>
#include <list>
#include <map>
#include <set>

#include "tests/sim/checks/model.hpp"

namespace regrow::sim {
namespace {

using Fate = Transaction::Fate;

struct Writer {
  const Transaction* transaction;
  const LoggedCommit* commit;
};

// A transaction that left nothing in the log. What it saw must fit some place between the writers.
struct Reader {
  const Transaction* transaction;
  std::size_t steps;
  std::set<std::size_t> rows_met;  // By a read-committed scan, whose rows need not fit one place.
  std::string mismatch = "a commit that was acknowledged before it began is ordered after its end";
  bool has_missed = false;  // It did not fit the place before the last writer.
};

// The steps that are known to have run.
std::size_t steps_run(const Transaction& transaction) {
  std::size_t count = 0;
  for (std::size_t i = 0; i < transaction.steps.size(); ++i) {
    const std::optional<Reply>& reply = transaction.steps[i].reply;
    if (!reply) continue;
    if (!reply->error || follows_from_data(*reply->error)) count = i + 1;
    if (reply->error) break;
  }
  return count;
}

class HistoryCheck {
 public:
  HistoryCheck(const std::deque<Transaction>& transactions, Journal& journal)
      : transactions_(transactions), journal_(journal) {}

  void check_reign(std::size_t number, const Reign& reign) {
    inherit(reign);
    has_leases_ = reign.has_leases;
    const std::size_t first_own = writers_.size();
    for (const LoggedCommit& commit : reign.commits) add_writer(number, commit);
    check_settlements(number);
    find_readers(number);

    // The first acknowledgement of any writer from each place on.
    std::vector<Moment> first_ack(writers_.size() + 1, kNever);
    for (std::size_t i = writers_.size(); i-- > first_own;) {
      const Transaction& writer = *writers_[i].transaction;
      first_ack[i] = std::min(first_ack[i + 1], writer.fate == Fate::committed ? writer.last_heard : kNever);
    }
    for (std::size_t i = first_own; i < writers_.size(); ++i) {
      const Transaction& writer = *writers_[i].transaction;
      place_readers(first_ack[i]);
      require_placed_before(writer.begun);
      journal_.require(writer.begun < first_ack[i + 1],
                       "transaction {} is ordered before one that was acknowledged before it began",
                       writer.id);
      apply(writer);
      last_applied_ = &writers_[i];
    }
    place_readers(kNever);
    require_placed_before(kNever);
  }

  Model model_at(const std::vector<Reign>& reigns, Lsn lsn) {
    const auto cut = [this](Lsn end) {
      std::erase_if(writers_, [end](const Writer& writer) { return writer.commit->end > end; });
    };
    for (std::size_t number = 0; number < reigns.size(); ++number) {
      if (reigns[number].is_overtaken) continue;
      cut(reigns[number].start);
      for (const LoggedCommit& commit : reigns[number].commits) add_writer(number, commit);
    }
    cut(lsn);
    for (const Writer& writer : writers_) apply(*writer.transaction);
    return std::move(model_);
  }

  // R14. Each reign is in order within itself, so a stale read is one that a later reign's answer came
  // before.
  void check_one_node_answers(const std::vector<Reign>& reigns) {
    std::vector<Moment> first_answer(reigns.size(), kNever);
    for (const Transaction& each : transactions_) {
      if (steps_run(each) > 0) first_answer[each.reign] = std::min(first_answer[each.reign], each.last_heard);
    }
    for (const Transaction& each : transactions_) {
      if (!reigns[each.reign].has_leases || steps_run(each) == 0) continue;
      for (std::size_t later = each.reign + 1; later < reigns.size() && !reigns[later].promised; ++later) {
        journal_.require(each.begun < first_answer[later] || reigns[later].is_overtaken,
                         "R14: an old node answered transaction {}, which began after its heir had answered",
                         each.id);
      }
    }
  }

  void count_unknowns() {
    for (const Transaction& transaction : transactions_) {
      if (transaction.fate != Fate::unknown) continue;
      journal_.mark(logged_.contains(transaction.id) ? Mark::unknown_commit_kept : Mark::unknown_commit_lost);
    }
  }

 private:
  // Takes the model back to where a takeover found the archive's end.
  void inherit(const Reign& reign) {
    const Lsn start = reign.start;
    for (; !writers_.empty() && writers_.back().commit->end > start; writers_.pop_back()) {
      const Transaction& lost = *writers_.back().transaction;
      if (reign.promised) {
        journal_.require(writers_.back().commit->end > *reign.promised,
                         "R13: a comeback at LSN {} lost commit {}, which was reported as uploaded",
                         start.value, lost.id);
        journal_.mark(Mark::unpromised_commit_lost);
      }
      if (reign.promised || lost.fate != Fate::committed) continue;
      journal_.require(!lost.is_remote, "R15: a takeover at LSN {} lost the remote commit {}", start.value,
                       lost.id);
      journal_.mark(Mark::local_commit_lost);
    }
    model_ = Model();
    for (const Writer& writer : writers_) apply(*writer.transaction);
  }

  const Transaction* author_of(std::size_t reign, const LoggedCommit& commit) const {
    const auto found =
        commit.transaction != 0
            ? std::partition_point(transactions_.begin(), transactions_.end(),
                                   [&](const Transaction& each) { return each.id < commit.transaction; })
            : std::find_if(transactions_.begin(), transactions_.end(), [&](const Transaction& each) {
                return each.reign == reign && each.fate != Fate::aborted && !logged_.contains(each.id) &&
                       each.steps.front().request.text == commit.table;
              });
    return found == transactions_.end() ? nullptr : &*found;
  }

  void add_writer(std::size_t reign, const LoggedCommit& commit) {
    const Transaction* author = author_of(reign, commit);
    journal_.require(author != nullptr, "nobody asked for the commit that ends at LSN {}", commit.end.value);
    journal_.require(logged_.insert(author->id).second, "R12: transaction {} committed twice", author->id);
    journal_.require(author->fate != Fate::aborted,
                     "R12: transaction {} was reported to have failed, but committed", author->id);
    journal_.require(writers_.empty() || writers_.back().commit->unix_us <= commit.unix_us,
                     "the commit time goes back at LSN {}", commit.end.value);
    if (author->fate == Fate::committed) {
      journal_.require(commit.durable < author->last_heard,
                       "R1: commit {} was acknowledged before it was durable", author->id);
      journal_.require(!author->is_remote || commit.end <= author->copied,
                       "R15: the remote commit {} was acknowledged before a daemon had it", author->id);
    }
    writers_.push_back({author, &commit});
  }

  // The writers are all that this reign's data ever holds, so a no must be as true at its end as it was when
  // given.
  void check_settlements(std::size_t reign) {
    std::map<std::uint64_t, const LoggedCommit*> commits;
    for (const Writer& writer : writers_) commits[writer.transaction->id] = writer.commit;
    for (const Transaction& each : transactions_) {
      for (const Transaction::Settlement& answer : each.settlements) {
        if (answer.reign != reign) continue;
        const auto commit = commits.find(each.id);
        journal_.require(each.reign <= reign, "R11: an old node settled transaction {} of its heir", each.id);
        journal_.require(answer.committed == (commit != commits.end()),
                         "R12: transaction {} was wrongly settled as {}", each.id,
                         answer.committed ? "committed" : "not committed");
        journal_.require(!answer.committed || (commit->second->durable < answer.heard &&
                                               (!each.is_remote || commit->second->end <= answer.copied)),
                         "R1: commit {} was settled before it was durable", each.id);
      }
    }
  }

  void find_readers(std::size_t reign) {
    // One that does not commit may have seen commits that a crash then took back. A later acknowledgement by
    // the same process rules that out, except that a reader passes the commits that a full log disk holds up.
    const bool may_pass = journal_.count(Mark::log_disk_full) > 0;
    std::map<std::uint64_t, Moment> durable_before;
    for (const Transaction& each : transactions_) {
      if (each.reign == reign && each.fate == Fate::committed && (!may_pass || logged_.contains(each.id)))
        durable_before[each.life] = each.begun;
    }
    for (const Transaction& each : transactions_) {
      if (each.reign != reign || logged_.contains(each.id)) continue;
      if (each.fate != Fate::committed &&
          (steps_run(each) == 0 || each.last_heard > durable_before[each.life]))
        continue;
      readers_.push_back({&each, steps_run(each)});
    }
  }

  // Each goes to the first place that fits, which leaves the most room for those that must follow it.
  void place_readers(Moment first_pending_end) {
    for (auto reader = readers_.begin();
         reader != readers_.end() && reader->transaction->begun < first_pending_end;) {
      if (fits(*reader)) {
        if (reader->has_missed) check_seen(*reader->transaction, *last_applied_);
        reader = readers_.erase(reader);
      } else {
        reader->has_missed = true;
        first_pending_end = std::min(first_pending_end, reader++->transaction->last_heard);
      }
    }
  }

  // R15. The reader fits after this writer and not before, so it saw the writer's commit. A node that goes
  // on under `local` after a restart does not know which commits in its log were remote.
  void check_seen(const Transaction& reader, const Writer& writer) {
    const std::optional<Reply>& last = reader.steps[steps_run(reader) - 1].reply;
    const bool is_told =
        reader.fate == Fate::committed || (last->error && last->error->code == Errc::condition_failed);
    if (!is_told || !writer.transaction->is_remote) return;
    if (!has_leases_ && reader.life != writer.transaction->life) return;
    journal_.require(writer.commit->end <= reader.copied,
                     "R15: transaction {} saw the remote commit {} before a daemon had it", reader.id,
                     writer.transaction->id);
  }

  bool fits(Reader& reader) {
    const Transaction& transaction = *reader.transaction;
    const Transaction::Step& first = transaction.steps.front();
    if (!first.request.operations.empty() && first.request.operations.front().read_committed &&
        !first.reply->error) {
      const auto& rows = first.reply->outcomes.front().rows;
      for (std::size_t i = 0; i < rows.size(); ++i) {
        if (model_.has_row(first.request.operations.front(), rows[i])) reader.rows_met.insert(i);
      }
      reader.mismatch = "a read-committed scan gave a row that was not committed";
      return reader.rows_met.size() == rows.size();
    }
    std::optional<std::string> mismatch = model_.run(transaction, reader.steps);
    if (!mismatch && transaction.fate == Fate::committed && model_.has_changes()) {
      mismatch = "its commit was acknowledged, but is not in the log";
    }
    model_.undo();
    if (mismatch) reader.mismatch = std::move(*mismatch);
    return !mismatch;
  }

  void require_placed_before(Moment moment) {
    for (auto reader = readers_.begin(); reader != readers_.end() && reader->transaction->begun < moment;
         ++reader) {
      journal_.require(reader->transaction->last_heard > moment,
                       "transaction {} fits nowhere in a serial order: {}", reader->transaction->id,
                       reader->mismatch);
    }
  }

  void apply(const Transaction& writer) {
    const std::optional<std::string> mismatch = model_.run(writer, writer.steps.size());
    journal_.require(!mismatch, "transaction {} is not serializable where it committed: {}", writer.id,
                     mismatch.value_or(""));
    model_.keep();
  }

  const std::deque<Transaction>& transactions_;
  Journal& journal_;
  Model model_;
  std::vector<Writer> writers_;  // The history of the reign at hand, from the database's creation.
  std::list<Reader> readers_;    // Those without a place yet, in the order in which they began.
  const Writer* last_applied_ = nullptr;
  bool has_leases_ = false;
  std::set<std::uint64_t> logged_;
};

}  // namespace

bool follows_from_data(const Error& error) {
  return error.code == Errc::condition_failed || error.code == Errc::invalid_argument ||
         error.code == Errc::unknown_table || error.code == Errc::already_exists;
}

void check_history(const std::deque<Transaction>& transactions, const std::vector<Reign>& reigns,
                   Journal& journal) {
  HistoryCheck check(transactions, journal);
  for (std::size_t number = 0; number < reigns.size(); ++number) {
    if (!reigns[number].is_overtaken) check.check_reign(number, reigns[number]);
  }
  check.check_one_node_answers(reigns);
  check.count_unknowns();
}

Model model_at(const std::deque<Transaction>& transactions, const std::vector<Reign>& reigns, Lsn lsn,
               Journal& journal) {
  return HistoryCheck(transactions, journal).model_at(reigns, lsn);
}

}  // namespace regrow::sim
