#pragma once

#include <optional>

#include "common/sim/world.hpp"
#include "common/telemetry/log.hpp"
#include "tests/support/results.hpp"
#include "tests/unit/archiver/model_log.hpp"

namespace regrow::archiver {

using test::fails_with;
using test::must;

// An archiver without its actors, on a simulated disk, in /archive.
struct Rig {
  explicit Rig(std::uint64_t seed = 1, std::uint64_t run_bytes = 16 * kKiB)
      : world(seed), run_size(run_bytes) {
    log::set_level(log::Level::off);
    must(open());
  }

  // Ends the archiver that is running, as a kill would, and starts the next.
  Status open() {
    close();
    REGROW_LET(opened, ArchiveFolder::open(machine.ports(), "/archive", store));
    folder = opened;
    REGROW_LET(recovered, ArchiveSet::recover(folder, {run_size}));
    set.emplace(std::move(recovered));
    reader.emplace(*folder->store, slice_bytes);
    history_reader.emplace(*folder->store);
    return {};
  }

  void close() {
    history_reader.reset();
    reader.reset();
    set.reset();
    folder.reset();
  }

  void lose_power() {
    machine.lose_power();
    must(open());
  }

  Result<Handover> take_over(std::uint32_t epoch, std::uint64_t takeover_id = 77, bool dry_run = false) {
    Result<Handover> handover = set->take_over({identity.database, Epoch{epoch}}, {takeover_id, dry_run});
    if (handover && !dry_run) identity.epoch = Epoch{epoch};
    return handover;
  }
  static Identity in_epoch(std::uint32_t epoch) { return {kIdentity.database, Epoch{epoch}}; }

  Lsn end() { return must(set->attach(identity, {origin, origin.fork_lsn})); }
  ArchiveView view() { return set->view(identity.database); }
  ArchiveStatus status() {
    std::vector<ArchiveStatus> all = set->status();
    std::erase_if(all, [&](const ArchiveStatus& one) { return one.identity.database != identity.database; });
    return all.at(0);
  }
  // Valid until the next call.
  Lineage lineage() {
    views = set->family_views(identity.database);
    return must(lineage_of(views, identity.database));
  }
  Result<Handover> locate(const Locate& point) { return history_reader->locate(lineage(), point); }
  Result<Slice> read(const Lookup& lookup) { return reader->read(lineage(), lookup); }

  // Sends the log from the archive's end to the first end of a group from `until` on.
  void feed(const ModelLog& log, Lsn until, std::size_t batch_bytes = 3000) {
    for (Lsn at = end(); at < log.group_end(until);) {
      at = must(set->append(identity, log.append_of({at, log.group_end(std::min(at + batch_bytes, until))},
                                                    identity.database)));
    }
  }

  Result<RunInfo> sort(const RunJob& job) const {
    REGROW_LET(run, Sort(*folder->store, *folder->metadata, job).step(SIZE_MAX));
    return run.value();
  }

  Status write_runs() {
    while (const std::optional<RunJob> job = set->next_job()) {
      REGROW_LET(run, sort(*job));
      set->add_run(run);
    }
    for (const std::string& path : set->release_tail_files()) REGROW_TRY(disk.remove(path));
    return {};
  }

  Status sweep() { return set->release_garbage().remove(*folder); }

  Status trim(Lsn lsn) {
    REGROW_TRY(set->trim(identity, lsn));
    return sweep();
  }

  // With tiny parts and steps, so that there are many.
  Result<RunInfo> write_merged(const MergeJob& job) {
    Merge merge(*folder, job, 3);
    while (true) {
      REGROW_LET(run, merge.step(5 * kKiB));
      if (run) return *run;
    }
  }

  MergeJob merge_of(std::size_t first, std::size_t count) {
    const auto runs = std::span(*view().runs).subspan(first, count);
    return {identity, origin, {runs.begin(), runs.end()}};
  }

  Status merge(const MergeJob& job) {
    REGROW_LET(run, write_merged(job));
    set->add_merged_run(run);
    return sweep();
  }

  // Some runs, whatever the policy says.
  void merge_some() {
    const std::size_t runs = view().runs->size();
    if (runs < 2) return;
    const std::size_t first = world.random().below(runs - 1);
    must(merge(merge_of(first, 2 + world.random().below(runs - first - 1))));
  }

  std::vector<std::string> run_files() {
    std::vector<std::string> paths = disk.files_under("/archive");
    std::erase_if(paths, [](const std::string& path) { return path.find(kRunSuffix) == std::string::npos; });
    return paths;
  }

  void archive(const ModelLog& log) {
    feed(log, log.end());
    must(write_runs());
  }

  Lsn check(const ModelLog& log, const Lookup& lookup) {
    return log.check_lookup(lookup, [&](const Lookup& next) { return must(read(next)); });
  }
  Lsn check_all(const ModelLog& log) { return check(log, everything()); }
  static Lookup everything(Lsn from = {}) { return {{PageId{}, PageId::max()}, {from, Lsn::max()}}; }

  std::vector<std::string> tail_files() { return disk.files_under("/archive/tail"); }
  // Where the frames of a tail file end, and its zeroes begin.
  std::size_t frames_end(const std::string& path) const {
    const TailName name = TailName::parse(path.substr(path.rfind('/') + 1)).value();
    return must(decode_tail(disk.contents(path), name, std::nullopt, folder->cipher.get())).sound_bytes;
  }
  std::string run_path(std::size_t number) { return "/archive/" + view().runs->at(number).file_name(); }

  void flip_byte(const std::string& path, std::uint64_t offset) {
    disk.overwrite(path, offset, Bytes(1, static_cast<char>(~disk.contents(path).at(offset))));
  }

  sim::World world;
  sim::Process& machine = world.add_process("archiver");
  sim::MemoryDisk& disk = machine.disk();
  std::uint64_t run_size;
  Settings::Store store;
  Identity identity = kIdentity;  // Of the node.
  Origin origin;
  std::size_t slice_bytes = 4 * kKiB;
  std::shared_ptr<const ArchiveFolder> folder;
  std::optional<ArchiveSet> set;
  std::optional<ArchiveReader> reader;
  std::optional<HistoryReader> history_reader;
  ArchiveViews views;
};

inline bool mentions(const std::string& text, std::string_view part) {
  return text.find(part) != std::string::npos;
}

}  // namespace regrow::archiver
