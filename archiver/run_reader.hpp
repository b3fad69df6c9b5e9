#pragma once

#include <functional>

#include "archiver/log_state.hpp"
#include "archiver/run_index.hpp"
#include "common/format/file_header.hpp"
#include "common/io/file_store.hpp"

namespace regrow::archiver {

// Whether an error of a RunReader shows that the file is missing or damaged. Any other may pass.
inline bool shows_damage(const Error& error) {
  return error.code == Errc::corrupt || error.code == Errc::gap;
}

// Reads the sections of one run, and verifies all that it returns. Errors name the file. Holds nothing open,
// and is safe from any thread. The store must outlive it.
class RunReader {
 public:
  struct States {
    LogState at_begin;
    LogState at_end;
  };

  RunReader(FileStore& store, const RunInfo& run) : store_(store), run_(run) {}

  // What a file says of itself.
  static Result<RunInfo> describe(FileStore& store, const FileStore::Entry& file);

  Result<FileHeader> header() const;
  Result<RunIndex> index() const;
  Result<States> states() const;
  // Adjacent blocks as they are stored, in one read.
  Result<Bytes> blocks(std::span<const BlockEntry> entries) const;
  // The commits, aborts and marks, in LSN order. A record's views end with the call.
  Status for_each_event(const std::function<void(const LogRecord&)>& visit) const;
  // Reads all that lookups may need.
  Status verify() const;

 private:
  Result<Bytes> read(std::uint64_t begin, std::uint64_t end) const;
  Result<Bytes> read_contents(std::uint64_t begin, std::uint64_t end) const;
  Failure unusable(const Error& error) const;

  FileStore& store_;
  RunInfo run_;
};

}  // namespace regrow::archiver
