#include "archiver/history/raw_log.hpp"

#include <algorithm>

#include "archiver/runs/run_reader.hpp"
#include "common/failover/log_groups.hpp"
#include "common/format/block.hpp"
#include "common/format/run_block.hpp"

namespace regrow::archiver {
namespace {

// Collects the records that begin in a range of LSNs, in any order.
struct LogAssembly {
  LsnRange lsns;
  std::map<Lsn, Bytes> records;

  void add(const LogRecord& record) {
    if (lsns.contains(record.lsn)) records.emplace(record.lsn, record.encoded);
  }

  // R3: the log stops at the first record that is missing.
  Bytes unbroken_log() const {
    Bytes log;
    for (auto next = records.begin(); next != records.end() && next->first == lsns.begin + log.size(); ++next)
      log += next->second;
    return log;
  }
};

Status add_page_records(const RunReader& reader, const Part& part, DatabaseId database, LogAssembly& log) {
  REGROW_LET(index, reader.index(part));
  Bytes scratch;
  for (const BlockEntry& entry : index.blocks) {
    if (entry.newest_lsn < log.lsns.begin) continue;
    REGROW_LET(stored, reader.blocks({&entry, 1}));
    REGROW_LET(contents, reader.naming_file(open_block(stored, database, scratch)));
    REGROW_TRY(reader.naming_file(for_each_run_record(contents, std::bind_front(&LogAssembly::add, &log))));
  }
  return {};
}

Status add_event_records(const RunReader& reader, const Chapter& chapter, LogAssembly& log) {
  REGROW_LET(entries, reader.event_index(chapter));
  for (const EventBlockEntry& entry : entries) {
    if (!entry.lsns.overlaps(log.lsns)) continue;
    REGROW_LET(contents, reader.event_block(entry));
    REGROW_TRY(reader.naming_file(for_each_event_record(contents, std::bind_front(&LogAssembly::add, &log))));
  }
  return {};
}

Result<Bytes> log_of_run(FileStore& store, const RunInfo& run, LsnRange lsns) {
  const RunReader reader(store, run);
  REGROW_LET(directory, reader.directory());
  LogAssembly log{lsns, {}};
  for (const Part& part : directory.parts) {
    if (part.newest_lsn >= lsns.begin) REGROW_TRY(add_page_records(reader, part, run.database, log));
  }
  for (const Chapter& chapter : directory.chapters) {
    if (chapter.lsns.overlaps(lsns)) REGROW_TRY(add_event_records(reader, chapter, log));
  }
  return log.unbroken_log();
}

Bytes log_of_workspace(const Workspace& workspace, LsnRange lsns) {
  const std::size_t first = workspace.first_index_from(lsns.begin);
  if (first >= workspace.record_count() || workspace.lsn_of(workspace.slot(first)) != lsns.begin) return {};
  return Bytes(workspace.bytes().substr(lsns.begin - workspace.begin(), lsns.size()));
}

}  // namespace

Result<Bytes> read_raw_log(FileStore& store, const Lineage& lineage, LsnRange lsns,
                           std::optional<RunInfo>& damaged_run) {
  const std::vector<Stretch> stretches = stretches_of(lineage);
  if (lsns.empty() || lsns.begin >= stretches.back().lsns.end) return Bytes();
  const auto holder = std::ranges::find_if(
      stretches, [&](const Stretch& stretch) { return stretch.lsns.contains(lsns.begin); });
  if (holder == stretches.end()) {
    return fail(Errc::gap,
                "the archive of database {} lacks the log at LSN {}, which is past retention or lost",
                database_name(lineage.front().archive->identity.database), lsns.begin.value);
  }
  // The second try is for a group that is longer than a slice.
  for (const std::size_t most_bytes : {kSliceBytes, kMaxAppendBytes}) {
    const LsnRange here{lsns.begin, std::min({lsns.end, holder->lsns.end, lsns.begin + most_bytes})};
    REGROW_LET(log, holder->run != nullptr
                        ? noting_damage(*holder->run, damaged_run, log_of_run(store, *holder->run, here))
                        : Result<Bytes>(log_of_workspace(*holder->workspace, here)));
    log.resize(first_groups(here.begin, ByteView(log).substr(0, here.size()), kSliceBytes).size());
    if (!log.empty()) return std::move(log);
  }
  return fail(Errc::invalid_argument, "LSNs {} to {} do not lie between groups of records", lsns.begin.value,
              lsns.end.value);
}

}  // namespace regrow::archiver
