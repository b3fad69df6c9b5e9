#pragma once

#include "node/restore/rebuild_job.hpp"
#include "tests/unit/backupd/served.hpp"

namespace regrow::backupd {

// A database as its node would have it: the log, and the pages that it leads to.
struct Source {
  Lsn end() const { return Lsn{log.size()}; }
  std::uint32_t page_count() const { return static_cast<std::uint32_t>(pages.size() / kPageBytes); }

  Identity identity;
  Origin origin;
  Bytes log;  // From LSN 0, its ancestors' included.
  Bytes pages;
  Lsn shipped;
};

// backupd with a real archiver beside it. The test plays the nodes.
struct Archived : Served {
  explicit Archived(std::uint64_t seed = 1);

  // Restarts backupd with changed settings.
  void configure(const std::function<void(Settings::Backup&)>& change);

  // Writes into these pages, which are made if they are new. Gives the first record's LSN.
  Lsn write(Source& source, PageRange range, Lsn transaction = {});
  // Without a transaction to end, it only ships.
  void commit(Source& source, Lsn transaction = {});
  void change(Source& source, PageRange range);
  // In a transaction that stays open.
  Lsn begin(Source& source, PageId page);
  // Lets time pass, while the nodes stay in touch.
  void pass(Duration time);
  void await(const std::function<bool()>& condition);

  Result<BackupInfo> roll(const Source& source);
  Result<Answer> upload_pages(const Source& source, std::uint64_t upload);
  // `past` is a copy of a source at a commit.
  Result<Source> clone(const Source& past, std::uint64_t id);

  node::RebuildJob begin_rebuild(const Source& source, PageRange range);
  // Answers the job's next request, or gives its pages.
  std::optional<Result<Bytes>> step(node::RebuildJob& job);
  Result<Bytes> rebuild(const Source& source, PageRange range);
  bool restores(const Source& source);
  // Through a clone, which it drops again.
  bool restores_past(const Source& past);

  std::vector<std::string> verify(Identity identity = kFirst);
  // Such as "1 2 4".
  std::string ids(Identity identity = kFirst);
  Lsn archive_start(Identity identity = kFirst);
  std::uint64_t folder_bytes();

  sim::Process& archiver;
  Source db{kFirst};
  std::vector<const Source*> nodes{&db};
  node::LogReader no_log;
  std::uint64_t last_clone = 0x1000;
};

}  // namespace regrow::backupd
