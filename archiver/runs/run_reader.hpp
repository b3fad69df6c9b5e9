#pragma once

#include "archiver/runs/changed_ranges.hpp"
#include "archiver/runs/run_index.hpp"
#include "common/format/file_header.hpp"
#include "common/io/file_store.hpp"

namespace regrow::archiver {

// Reads the sections of one run, and verifies the checksum of all that it returns. Errors name the file, and
// a missing file gives `gap`. A reader holds nothing open, so callers make one whenever they need it, on any
// thread. The store must outlive the reader.
class RunReader {
 public:
  RunReader(FileStore& store, const RunInfo& run) : store_(store), run_(run) {}

  // Reads a run's description from its header and its footer (R6).
  static Result<RunInfo> describe(FileStore& store, const FileStore::Entry& file);

  // Tells the store that both ends of the file will be read soon, by `describe` or `directory`.
  static void read_ends_ahead(FileStore& store, const FileStore::Entry& file);

  Result<FileHeader> header() const;
  Result<RunDirectory> directory() const;

  Result<RunIndex> index(const Part& part) const;
  // Gives adjacent blocks as they are stored, in one read.
  Result<Bytes> blocks(std::span<const BlockEntry> entries) const;
  // These tell the store that the blocks, or the parts' indexes, will be read soon.
  void read_ahead(std::span<const BlockEntry> entries) const;
  void read_indexes_ahead(std::span<const Part> parts) const;

  Result<std::vector<EventBlockEntry>> event_index(const Chapter& chapter) const;
  // Gives the block's uncompressed contents.
  Result<Bytes> event_block(const EventBlockEntry& entry) const {
    return read_contents(entry.offset, entry.end);
  }
  Result<std::vector<ChangedRange>> changed_ranges(const Chapter& chapter) const;
  Result<LogState> state_at_end() const;

  // Gives the first blocks between two offsets, as they are stored: as many as fit in `most_bytes`, but at
  // least one.
  Result<Bytes> stored_blocks(std::uint64_t begin, std::uint64_t end, std::size_t most_bytes) const;
  // Checks about `most_bytes` from `offset` on, which is 0 or what the last call gave. Gives the offset
  // that it reached, which is the file's size once every byte is checked.
  Result<std::uint64_t> verify_from(std::uint64_t offset, std::size_t most_bytes) const;
  Status verify() const;

  // Adds the file's name, and advice, to an error that arose in decoding the run's bytes.
  template <class T>
  Result<T> naming_file(Result<T> result) const {
    if (!result) return unusable(result.error());
    return result;
  }

 private:
  Result<Bytes> read(std::uint64_t begin, std::uint64_t end) const;
  Result<Bytes> read_contents(std::uint64_t begin, std::uint64_t end) const;
  Status check_nothing_follows() const;
  Failure unusable(const Error& error) const;

  FileStore& store_;
  RunInfo run_;
};

// Passes on the result of reading a run. If the result shows the run to be missing or damaged, it also sets
// `damaged`, so that the caller's actor can tell ingest.
template <class T>
Result<T> noting_damage(const RunInfo& run, std::optional<RunInfo>& damaged, Result<T> read) {
  if (!read && shows_damage(read.error())) damaged = run;
  return read;
}

}  // namespace regrow::archiver
