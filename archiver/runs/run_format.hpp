#pragma once

// A run is the immutable file DATABASE-BEGIN-END.run, with each number as 16 hexadecimal digits. It has the
// log records with LSNs in [BEGIN, END). Between its header and its footer it is made of blocks:
//
//   file header  common/format/file_header.hpp; its position is BEGIN
//   parts        the page records, sorted by (page, LSN). Each part has
//                  page blocks     common/format/run_block.hpp
//                  their index     archiver/runs/run_index.hpp
//   chapters     one for each workspace that went into the run, in LSN order. A merge copies them. Each has
//                  event blocks    archiver/log/event_block.hpp
//                  their index     archiver/runs/run_directory.hpp
//                  changed ranges  archiver/runs/changed_ranges.hpp
//   directory    of the parts and the chapters: archiver/runs/run_directory.hpp
//   footer       u64 each: BEGIN, END, the number of chapters, the offset of the first chapter, the offset of
//                the directory, the size of the file, and the checksum of these six, seeded with the database
//                id
//
// So however large a run is, a reader needs only its directory and one small index.

#include <optional>
#include <string>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"
#include "common/base/ids.hpp"

namespace regrow::archiver {

inline constexpr std::string_view kRunSuffix = ".run";
inline constexpr std::size_t kRunFooterBytes = 56;

// Names a run, and says where its sections are.
struct RunInfo {
  DatabaseId database;
  LsnRange lsns;
  std::uint64_t chapters = 0;
  std::uint64_t chapters_at = 0;
  std::uint64_t directory_at = 0;
  std::uint64_t file_bytes = 0;

  // A piece of the tail in a bucket is named in the same way, with another suffix.
  std::string file_name(std::string_view suffix = kRunSuffix) const;
  std::uint64_t footer_at() const { return file_bytes - kRunFooterBytes; }
  friend bool operator==(const RunInfo&, const RunInfo&) = default;
};

// A database's id as text. The names of the database's files begin with it, and messages use it.
std::string database_name(DatabaseId database);
// Fills in only the database and the LSNs. Gives none if the name is not a run's.
std::optional<RunInfo> parse_run_name(std::string_view name, std::string_view suffix = kRunSuffix);

Bytes encode_run_footer(const RunInfo& run);
Result<RunInfo> decode_run_footer(ByteView footer, DatabaseId database);

}  // namespace regrow::archiver
