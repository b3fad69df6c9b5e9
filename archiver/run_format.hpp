#pragma once

// A run is the immutable file DATABASE-BEGIN-END.run, with each number as 16 hexadecimal digits. It has the
// log records with LSNs in [BEGIN, END):
//
//   file header   common/format/file_header.hpp; its position is BEGIN
//   page blocks   common/format/run_block.hpp, sorted by (page, LSN)
//   event blocks  the same format: commits, aborts and marks, in LSN order
//   states        one block: the LogState (archiver/log_state.hpp) at BEGIN, then the one at END
//   index         one block: archiver/run_index.hpp
//   footer        u64 each: BEGIN, END, the offsets of the events, of the states and of the index, the size
//                 of the file, and the checksum of these six, seeded with the database id

#include <string>

#include "common/bytes.hpp"
#include "common/error.hpp"
#include "common/ids.hpp"

namespace regrow::archiver {

inline constexpr std::string_view kRunSuffix = ".run";
inline constexpr std::size_t kRunFooterBytes = 56;

// Names a run, and says where its sections are.
struct RunInfo {
  DatabaseId database;
  LsnRange lsns;
  std::uint64_t events_at = 0;
  std::uint64_t states_at = 0;
  std::uint64_t index_at = 0;
  std::uint64_t file_bytes = 0;

  std::string file_name() const;
  std::uint64_t footer_at() const { return file_bytes - kRunFooterBytes; }
  friend bool operator==(const RunInfo&, const RunInfo&) = default;
};

// How the names of a database's files begin, and how messages name it.
std::string database_name(DatabaseId database);

Bytes encode_run_footer(const RunInfo& run);
Result<RunInfo> decode_run_footer(ByteView footer, DatabaseId database);

}  // namespace regrow::archiver
