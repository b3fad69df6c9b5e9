#include "archiver/run_registry.hpp"

#include <algorithm>

#include "archiver/run_reader.hpp"

namespace regrow::archiver {
namespace {

constexpr ByteView kKeyPrefix = "run/";

Bytes key_of(const RunInfo& run) {
  Bytes key(kKeyPrefix);
  append_ordered(key, run.database.value);
  append_ordered(key, run.lsns.begin.value);
  return key;
}

Result<RunInfo> decode_entry(ByteView key, ByteView value) {
  ByteReader in(key.substr(kKeyPrefix.size()));
  return decode_run_footer(value, DatabaseId{__builtin_bswap64(in.fixed<std::uint64_t>())});
}

std::vector<RunInfo>::const_iterator first_ending_after(const std::vector<RunInfo>& runs, Lsn lsn) {
  return std::partition_point(runs.begin(), runs.end(),
                              [&](const RunInfo& run) { return run.lsns.end <= lsn; });
}

bool is_covered(LsnRange lsns, const std::vector<RunInfo>& runs, const RecoveredRuns& recovered) {
  for (auto run = first_ending_after(runs, lsns.begin); !lsns.empty(); ++run) {
    if (run == runs.end() || !run->lsns.contains(lsns.begin) || recovered.damage.contains(run->file_name())) {
      return false;
    }
    lsns.begin = run->lsns.end;
  }
  return true;
}

}  // namespace

Status register_run(Metadata& metadata, const RunInfo& run) {
  return metadata.commit({{key_of(run), encode_run_footer(run)}});
}

Status unregister_run(Metadata& metadata, const RunInfo& run) {
  return metadata.commit({{key_of(run), std::nullopt}});
}

Result<RecoveredRuns> recover_runs(FileStore& store, Metadata& metadata) {
  REGROW_LET(files, store.list(kRunSuffix));
  REGROW_LET(entries, metadata.scan(kKeyPrefix));
  std::map<std::string, std::uint64_t> unclaimed;
  for (const FileStore::Entry& file : files) unclaimed[file.name] = file.size;

  RecoveredRuns recovered;
  std::vector<Metadata::Change> changes;
  for (const auto& [key, value] : entries) {
    const Result<RunInfo> run = decode_entry(key, value);
    if (!run || key_of(*run) != key) {
      changes.push_back({key, std::nullopt});
      continue;
    }
    recovered.runs[run->database].push_back(*run);
    const std::string name = run->file_name();
    const auto file = unclaimed.extract(name);
    if (!file || file.mapped() != run->file_bytes) {
      recovered.damage[name] =
          fmt::format("the run {} {}; put back a copy of it, or take a new backup so that it is not needed",
                      name, file ? "has the wrong size" : "is missing");
    }
  }

  std::vector<RunInfo> found;
  for (const auto& [name, size] : unclaimed) {
    const Result<RunInfo> run = RunReader::describe(store, {name, size});
    if (run) {
      found.push_back(*run);
    } else if (run.error().code == Errc::corrupt) {
      recovered.damage[name] = run.error().message;
    } else {
      return Failure(run.error());
    }
  }

  // Of two files that hold the same log, the wider one stays.
  std::stable_sort(found.begin(), found.end(), [](const RunInfo& a, const RunInfo& b) {
    return std::pair(a.lsns.begin, b.lsns.end) < std::pair(b.lsns.begin, a.lsns.end);
  });
  for (const RunInfo& run : found) {
    std::vector<RunInfo>& runs = recovered.runs[run.database];
    const auto next = first_ending_after(runs, run.lsns.begin);
    if (next == runs.end() || !next->lsns.overlaps(run.lsns)) {
      runs.insert(next, run);
      changes.push_back({key_of(run), encode_run_footer(run)});
    } else if (is_covered(run.lsns, runs, recovered)) {
      REGROW_TRY(store.remove(run.file_name()));
    } else {
      recovered.damage[run.file_name()] = fmt::format("the run {} overlaps {} and is not used; move it away",
                                                      run.file_name(), next->file_name());
    }
  }
  if (!changes.empty()) {
    // A full disk must not keep the archive from being read. The next start finds the same files.
    const Status committed = metadata.commit(changes);
    if (!committed && committed.error().code != Errc::no_space) return Failure(committed.error());
  }
  return recovered;
}

}  // namespace regrow::archiver
