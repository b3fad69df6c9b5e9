#include "archiver/archive.hpp"

#include "archiver/limits.hpp"
#include "archiver/run_reader.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {

Archive::Archive(Identity identity, const Origin& origin, std::vector<RunInfo> runs, Tail tail,
                 UnsortedLog unsorted)
    : identity_(identity),
      origin_(origin),
      runs_(std::make_shared<const std::vector<RunInfo>>(std::move(runs))),
      tail_(std::move(tail)),
      unsorted_(std::move(unsorted)) {}

Result<Archive> Archive::create(const ArchiveFolder& folder, std::uint64_t run_size, Identity identity,
                                const Attach& attach) {
  const LogState state{std::max(attach.page_count, attach.origin.page_count), {}};
  Tail tail(folder.disk, folder.tail_path, identity.database);
  REGROW_TRY(tail.start_file(identity, attach.origin, attach.start, state));
  return Archive(identity, attach.origin, {}, std::move(tail), UnsortedLog(attach.start, state, run_size));
}

Result<Archive> Archive::recover(const ArchiveFolder& folder, std::uint64_t run_size, DatabaseId database,
                                 std::vector<RunInfo> runs, std::deque<Lsn> tail_files) {
  const Lsn sorted_end = runs.empty() ? Lsn{} : runs.back().lsns.end;
  Tail tail(folder.disk, folder.tail_path, database, std::move(tail_files));
  std::optional<UnsortedLog> unsorted;
  FileHeader newest;
  Lsn tail_end;
  REGROW_TRY(tail.recover(sorted_end, [&](const TailContents& file) -> Status {
    newest = file.header;
    tail_end = Lsn{file.header.position};
    if (!unsorted) unsorted.emplace(std::max(sorted_end, tail_end), file.state, run_size);
    for (const ByteView records : file.batches) {
      REGROW_LET(batch, Batch::parse(tail_end, records));
      tail_end = batch.end();
      REGROW_TRY(unsorted->replay(std::move(batch)));
    }
    return {};
  }));

  if (!unsorted || tail_end < sorted_end) {
    log::warning("the tail of database {} is lost; its archive goes on from the last run, at LSN {}",
                 database_name(database), sorted_end.value);
    const RunReader last(*folder.store, runs.back());
    REGROW_LET(header, last.header());
    REGROW_LET(states, last.states());
    if (header.identity.epoch > newest.identity.epoch) newest = header;
    unsorted.emplace(sorted_end, std::move(states.at_end), run_size);
    tail.end_file();
  }
  return Archive(newest.identity, newest.origin, std::move(runs), std::move(tail), std::move(*unsorted));
}

Status Archive::append(Lsn lsn, ByteView records) {
  if (lsn > end()) {
    return fail(Errc::gap, "the archive ends at LSN {}, before this batch at {}; send the log from there",
                end().value, lsn.value);
  }
  REGROW_LET(batch, Batch::parse(lsn, records));
  if (!unsorted_.matches(lsn, records) || !batch.drop_before(end())) {
    return fail(
        Errc::corrupt,
        "the batch at LSN {} differs from the log that is archived there; check that only one node runs "
        "database {}",
        lsn.value, database_name(identity_.database));
  }
  if (batch.records.empty()) return {};
  if (unsorted_.state().open_transactions.size() > kMaxTrackedTransactions) {
    return fail(Errc::too_large,
                "the log leaves over {} transactions open, which no node does; check its sender",
                kMaxTrackedTransactions);
  }

  Status written = make_durable(batch);
  if (!written) {
    written = fail(written.error().code, "cannot store log: {}{}", written.error().message,
                   written.error().code == Errc::no_space ? "; free some space, and archiving resumes" : "");
    if (last_write_) log::error("{}", written.error().message);
  }
  last_write_ = written;
  if (written) unsorted_.add(batch);
  return written;
}

Status Archive::make_durable(const Batch& batch) {
  // The batch that completes a run starts a new file, so that the run makes all earlier files needless.
  if (tail_.needs_new_file() || unsorted_.would_seal(batch)) {
    REGROW_TRY(tail_.start_file(identity_, origin_, end(), unsorted_.state()));
  }
  return tail_.append(batch.lsn, batch.bytes);
}

void Archive::seal() {
  unsorted_.seal();
  tail_.end_file();
}

void Archive::add_run(const RunInfo& run) {
  REGROW_ASSERT(run.lsns == unsorted_.sealed().front().records->range());
  auto runs = std::make_shared<std::vector<RunInfo>>();
  runs->reserve(runs_->size() + 1);
  *runs = *runs_;
  runs->push_back(run);
  runs_ = std::move(runs);
  unsorted_.drop_oldest();
}

ArchiveView Archive::view() const {
  return {identity_, origin_, start(), unsorted_.range().begin, runs_, unsorted_.workspaces()};
}

ArchiveStatus Archive::status() const {
  ArchiveStatus status{identity_, start(), unsorted_.range().begin, end(),
                       static_cast<std::uint32_t>(runs_->size())};
  Lsn reached = start();
  const auto expect_next = [&](Lsn begin) {
    if (begin == reached) return;
    status.warnings.push_back(fmt::format(
        "the archive has lost LSNs {} to {}; put back the runs that held them, or take a new backup",
        reached.value, begin.value));
  };
  for (const RunInfo& run : *runs_) {
    expect_next(run.lsns.begin);
    reached = run.lsns.end;
    status.run_bytes += run.file_bytes;
  }
  expect_next(status.sorted_end);
  if (!last_write_) status.warnings.push_back(last_write_.error().message);
  return status;
}

}  // namespace regrow::archiver
