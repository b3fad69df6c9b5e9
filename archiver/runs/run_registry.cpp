#include "archiver/runs/run_registry.hpp"

#include <algorithm>

#include "archiver/runs/run_reader.hpp"

namespace regrow::archiver {
namespace {

constexpr ByteView kRunKeyPrefix = "run/";
constexpr std::size_t kRunsAhead = 64;

Bytes prefix_of(DatabaseId database) {
  Bytes key(kRunKeyPrefix);
  append_ordered(key, database.value);
  return key;
}

Bytes key_of(const RunInfo& run) {
  Bytes key = prefix_of(run.database);
  append_ordered(key, run.lsns.begin.value);
  append_ordered(key, run.lsns.end.value);
  return key;
}

Result<RunInfo> decode_entry(ByteView key, ByteView value) {
  ByteReader in(key.substr(kRunKeyPrefix.size()));
  return decode_run_footer(value, DatabaseId{__builtin_bswap64(in.fixed<std::uint64_t>())});
}

std::vector<RunInfo>::const_iterator first_ending_after(const std::vector<RunInfo>& runs, Lsn lsn) {
  return std::partition_point(runs.begin(), runs.end(),
                              [&](const RunInfo& run) { return run.lsns.end <= lsn; });
}

// Whether sound runs have all of this log.
bool is_covered(LsnRange lsns, const std::vector<RunInfo>& runs, const RecoveredRuns& recovered) {
  for (auto run = first_ending_after(runs, lsns.begin); !lsns.empty(); ++run) {
    if (run == runs.end() || !run->lsns.contains(lsns.begin) || recovered.damage.contains(run->file_name())) {
      return false;
    }
    lsns.begin = run->lsns.end;
  }
  return true;
}

// Builds each database's list of runs at start-up, and collects the changes that make the registry match the
// lists.
struct RunListBuilder {
  FileStore& store;
  bool may_write = true;
  RecoveredRuns recovered;
  std::map<Bytes, std::optional<Bytes>> changes;

  // If one run contains another, as after a merge that was cut short, the wider run is placed first and
  // stays.
  Status place_all(std::vector<RunInfo> runs) {
    std::stable_sort(runs.begin(), runs.end(), [](const RunInfo& a, const RunInfo& b) {
      return std::pair(a.lsns.begin, b.lsns.end) < std::pair(b.lsns.begin, a.lsns.end);
    });
    for (const RunInfo& run : runs) REGROW_TRY(place(run));
    return {};
  }

  Status place(const RunInfo& run) {
    std::vector<RunInfo>& runs = recovered.runs[run.database];
    if (is_covered(run.lsns, runs, recovered)) return discard(run);
    const auto first = first_ending_after(runs, run.lsns.begin);
    const auto last = std::find_if(first, runs.cend(),
                                   [&](const RunInfo& other) { return other.lsns.begin >= run.lsns.end; });
    if (first != last && (first->lsns.begin < run.lsns.begin || (last - 1)->lsns.end > run.lsns.end ||
                          recovered.damage.contains(run.file_name()))) {
      recovered.damage[run.file_name()] = fmt::format("the run {} overlaps {} and is not used; move it away",
                                                      run.file_name(), first->file_name());
      changes[key_of(run)] = std::nullopt;
      return {};
    }
    for (auto replaced = first; replaced != last; ++replaced) REGROW_TRY(discard(*replaced));
    runs.insert(runs.erase(first, last), run);
    return {};
  }

  Status discard(const RunInfo& run) {
    recovered.damage.erase(run.file_name());
    changes[key_of(run)] = std::nullopt;
    return may_write ? allow_missing(store.remove(run.file_name())) : Status();
  }
};

}  // namespace

Status register_run(Metadata& metadata, const RunInfo& run, std::span<const RunInfo> replaced) {
  std::vector<Metadata::Change> changes{{key_of(run), encode_run_footer(run)}};
  for (const RunInfo& input : replaced) changes.push_back({key_of(input), std::nullopt});
  return metadata.commit(changes);
}

Status unregister_run(Metadata& metadata, const RunInfo& run) {
  return metadata.commit({{key_of(run), std::nullopt}});
}

Status unregister_runs(Metadata& metadata, DatabaseId database) {
  return erase_records(metadata, prefix_of(database));
}

Status erase_records(Metadata& metadata, ByteView prefix) {
  REGROW_LET(entries, metadata.scan(prefix));
  std::vector<Metadata::Change> changes;
  changes.reserve(entries.size());
  for (const auto& [key, value] : entries) changes.push_back({key, std::nullopt});
  return changes.empty() ? Status() : metadata.commit(changes);
}

Status remove_run(FileStore& store, Metadata& metadata, const RunInfo& run) {
  REGROW_TRY(allow_missing(store.remove(run.file_name())));
  REGROW_LET(entry, metadata.get(key_of(run)));
  return entry ? unregister_run(metadata, run) : Status();
}

Result<RecoveredRuns> recover_runs(FileStore& store, Metadata& metadata, bool may_write) {
  REGROW_LET(files, store.list(kRunSuffix));
  REGROW_LET(entries, metadata.scan(kRunKeyPrefix));
  std::map<std::string, std::uint64_t> unregistered;
  for (const FileStore::Entry& file : files) unregistered[file.name] = file.size;

  RunListBuilder builder{store, may_write};
  RecoveredRuns& recovered = builder.recovered;
  std::vector<RunInfo> registered;
  for (const auto& [key, value] : entries) {
    const Result<RunInfo> run = decode_entry(key, value);
    if (!run || key_of(*run) != key) {
      builder.changes[key] = std::nullopt;
      continue;
    }
    registered.push_back(*run);
    const std::string name = run->file_name();
    const auto file = unregistered.extract(name);
    if (!file || file.mapped() != run->file_bytes) {
      recovered.damage[name] =
          fmt::format("the run {} {}; put back a copy of it, or take a new backup so that it is not needed",
                      name, file ? "has the wrong size" : "is missing");
    }
  }

  REGROW_TRY(builder.place_all(std::move(registered)));
  // Inputs that a merge left behind are removed by their names alone, since a bucket may be out of reach for
  // reading.
  for (auto file = unregistered.begin(); file != unregistered.end();) {
    const std::optional<RunInfo> run = parse_run_name(file->first);
    const auto runs = run ? recovered.runs.find(run->database) : recovered.runs.end();
    const bool is_leftover = run && runs != recovered.runs.end() && !run->lsns.empty() &&
                             is_covered(run->lsns, runs->second, recovered);
    if (is_leftover) REGROW_TRY(builder.discard(*run));
    file = is_leftover ? unregistered.erase(file) : std::next(file);
  }

  std::vector<RunInfo> found;
  auto ahead = unregistered.begin();
  std::size_t lead = 0;
  for (const auto& [name, size] : unregistered) {
    for (; ahead != unregistered.end() && lead < kRunsAhead; ++ahead, ++lead)
      RunReader::read_ends_ahead(store, {ahead->first, ahead->second});
    --lead;
    const Result<RunInfo> run = RunReader::describe(store, {name, size});
    if (run) {
      found.push_back(*run);
      builder.changes[key_of(*run)] = encode_run_footer(*run);
    } else if (run.error().code == Errc::corrupt) {
      recovered.damage[name] = run.error().message;
    } else {
      return Failure(run.error());
    }
  }

  REGROW_TRY(builder.place_all(std::move(found)));
  std::vector<Metadata::Change> changes;
  changes.reserve(builder.changes.size());
  for (auto& [key, value] : builder.changes) changes.push_back({key, std::move(value)});
  if (may_write && !changes.empty()) {
    // A full disk must not keep the archive from being read. The next start finds the same files.
    const Status committed = metadata.commit(changes);
    if (!committed && committed.error().code != Errc::no_space) return Failure(committed.error());
  }
  return std::move(recovered);
}

}  // namespace regrow::archiver
