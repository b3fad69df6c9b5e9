#pragma once

#include "archiver/runs/changed_ranges.hpp"
#include "archiver/runs/run_index.hpp"
#include "common/format/file_header.hpp"
#include "common/io/file_store.hpp"

namespace regrow::archiver {

// Reads the sections of one run, and verifies all that it returns. Errors name the file. Holds nothing open,
// and is safe from any thread. The store must outlive it.
class RunReader {
 public:
  RunReader(FileStore& store, const RunInfo& run) : store_(store), run_(run) {}

  // What a file says of itself.
  static Result<RunInfo> describe(FileStore& store, const FileStore::Entry& file);

  // Of what `describe` and `directory` read, which lies at its two ends.
  static void read_ends_ahead(FileStore& store, const FileStore::Entry& file);

  Result<FileHeader> header() const;
  Result<RunDirectory> directory() const;

  Result<RunIndex> index(const Part& part) const;
  // Adjacent blocks as they are stored, in one read.
  Result<Bytes> blocks(std::span<const BlockEntry> entries) const;
  // Tell the store that those blocks, or those parts' indexes, will be read soon.
  void read_ahead(std::span<const BlockEntry> entries) const;
  void read_indexes_ahead(std::span<const Part> parts) const;

  Result<std::vector<EventBlockEntry>> event_index(const Chapter& chapter) const;
  // The contents.
  Result<Bytes> event_block(const EventBlockEntry& entry) const {
    return read_contents(entry.offset, entry.end);
  }
  Result<std::vector<ChangedRange>> changed_ranges(const Chapter& chapter) const;
  Result<LogState> state_at_end() const;

  // Of the blocks between two offsets, as they are stored: those that fit in `most_bytes`, and one at least.
  Result<Bytes> stored_blocks(std::uint64_t begin, std::uint64_t end, std::size_t most_bytes) const;
  // Checks about `most_bytes` from `offset` on, which is 0 or what the last call gave. Gives the offset
  // that it reached, which is the file's size once every byte is checked.
  Result<std::uint64_t> verify_from(std::uint64_t offset, std::size_t most_bytes) const;
  Status verify() const;

  // Makes an error about the run's bytes name the file.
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

}  // namespace regrow::archiver
