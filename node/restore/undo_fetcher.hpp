#pragma once

#include <deque>
#include <map>

#include "node/base/work.hpp"

namespace regrow::node {

// Records for rollback from one scan of the archive, without their redo. A record that the cache lacks is
// looked up alone. The UndoFetcher owns the cache.
class UndoCache {
 public:
  // Takes records in any order. Past a bound on its memory the cache keeps the newest, which rollback needs
  // first.
  void add(const LogRecord& record);
  // Must be called after the last add, and before the first window.
  void sort();

  // Gives the record and the cached records shortly before it, each at its offset in the log, with zeroes
  // between. None if the record is not here.
  std::optional<LogRead> window(Lsn lsn) const;

 private:
  struct Entry {
    Lsn lsn;
    PageId page;
    std::uint32_t offset = 0;
    std::uint32_t size = 0;
  };

  void drop_older_half();

  Bytes records_;
  std::vector<Entry> entries_;
  Lsn floor_;
};

// After a takeover, and in a clone, gets the records that rollback needs from the archive, since the node's
// own log lacks them. Its actor owns it.
//
// A record names only the record before it, so looking each up alone costs a round trip for each. That suits
// a small transaction. For a large transaction the fetcher scans all the log that the transaction spans. The
// lookups go on meanwhile, since a scan of a large run for a few records can take longer than the lookups do.
class UndoFetcher {
 public:
  explicit UndoFetcher(Identity identity) : identity_(identity) {}

  void add(RecordRef record);
  void on_reply(const Bytes& reply);

  // The lookups to send. With `again`, unanswered lookups are repeated. The actor sets `again` about every
  // 100 ms, until the fetcher is idle. Each such call is a *round*.
  std::vector<Bytes> take_requests(bool again);
  std::vector<LogRead> take_records() { return std::exchange(found_, {}); }
  bool is_idle() const { return wanted_.empty() && !scan_ && caches_.empty(); }

 private:
  struct Wanted {
    PageId page;
    bool sent = false;
  };

  struct Scan {
    // The transaction that started the scan. The scan gathers the records of the others too.
    Lsn transaction;
    LsnRange rest;
    Lsn begin = rest.begin;
    Bytes cursor;
    std::optional<std::uint64_t> sent_at;  // A round.
    UndoCache found;
  };

  bool answer_from_memory(Lsn lsn);
  void note_lookup(const LogRecord& record);
  void on_scanned(const Status& read, Lsn reached, std::optional<Bytes> cursor);
  std::uint64_t scan_id() const { return ~scan_steps_; }

  Identity identity_;
  std::map<Lsn, Wanted> wanted_;  // A lookup's id is its LSN.
  // The other records in the last blocks. A large transaction's next record is often among them.
  std::map<Lsn, Bytes> nearby_;
  // For each transaction, how many records were fetched alone since the last scan.
  std::map<Lsn, std::uint64_t> lookups_;
  std::optional<Scan> scan_;
  std::uint64_t scan_steps_ = 0;
  std::deque<UndoCache> caches_;
  std::uint64_t round_ = 0;
  std::uint64_t last_used_ = 0;  // A round.
  std::vector<LogRead> found_;
};

}  // namespace regrow::node
