#pragma once

#include <deque>
#include <map>

#include "node/baselines/redo_pool.hpp"
#include "node/restore/restore_manager.hpp"

namespace regrow::node {

// One attempt at the baseline `restore.mode = aries`. It copies the backup onto the device, and then replays
// the log in LSN order through the buffer pool, reading ahead the pages that the coming records need. No page
// counts as restored before all do, so after a crash or an error the next attempt starts from nothing.
class AriesRestore {
 public:
  // Empties the pool. Every change that the pool held is in the log below `target`, and no page changes from
  // now on.
  AriesRestore(BufferPool& pool, RecoveryIndex& index, RestoreManager& restore, Work& work, Lsn target);

  // The archiver has the log below `archived`.
  void advance(Lsn archived);
  void on(Rebuilt& copied);
  void on(LogScanned& scanned);
  void on(const PagesRead& read);
  void on(const PagesWritten& written);

  // The attempt has ended in an error, and none of its reads or writes is still with the device.
  bool has_failed() const { return failed_ && copies_writing_ == 0 && pool_.is_idle(); }
  // The device gave back something else than was written.
  const std::optional<Error>& device_failure() const { return device_failure_; }

 private:
  void copy_backup();
  void scan_log(Lsn archived);
  bool read_ahead();
  bool replay();
  Status finish();
  void give_up(const Error& error);

  RecoveryIndex& index_;
  RestoreManager& restore_;
  Work& work_;
  RedoPool pool_;
  Lsn target_;
  bool failed_ = false;
  std::optional<Error> device_failure_;

  PageId next_to_copy_;
  std::vector<PageRange> fetching_;
  std::size_t copies_writing_ = 0;

  ScanLog scan_{{target_, target_}, {}};  // The scan begins at the lowest minLSN of the copies.
  bool is_scanning_ = false;
  std::deque<LogChunk> chunks_;
  std::size_t ahead_chunk_ = 0;
  std::size_t ahead_record_ = 0;
  // The records that are to be applied next, each with its page pinned. Null ends the oldest chunk.
  std::deque<const LogRecord*> due_;
  // Each page's LSN, once the records in `due_` are applied.
  std::vector<Lsn> lsns_ = std::vector<Lsn>(restore_.map().all_pages().size());
  // Each page's last record that did not follow the page. That is a gap, unless a full image came later.
  std::map<PageId, Lsn> gaps_;
};

}  // namespace regrow::node
