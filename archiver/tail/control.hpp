#pragma once

// A database's control file, DATABASE.control, is replaced as a whole whenever it changes:
//
//   file header  common/format/file_header.hpp, with the current epoch; its position is `begin`
//   one block    varints: the other fields of Control in their order, with the damaged runs last
//
// It tells start-up what must be there. Without it, the tail and the runs are taken at their word.

#include <set>

#include "archiver/log/log_state.hpp"
#include "common/format/file_header.hpp"
#include "common/io/file_store.hpp"

namespace regrow::archiver {

inline constexpr std::string_view kControlSuffix = ".control";

struct Control {
  Identity identity;
  Origin origin;
  Lsn begin;                // Where the archive last began anew, or `trimmed` if that is later.
  LogState state;           // At `begin`.
  std::uint64_t claim = 0;  // Of the takeover that began the epoch, or 0.
  Lsn newest_tail;          // Where that file begins.
  // A takeover waits until the archive reaches this LSN, and after a loss until a node has attached.
  Lsn owed_end;
  bool awaits_node = false;
  Lsn trimmed;  // No run that ends at or below it is wanted.
  // Whether lookups below the fork go on in the parent. Only `fork` checks that a caller may read that.
  // The tail has a copy. If both are lost, it is false.
  bool inherits = false;
  std::set<Lsn> damaged_runs;             // By first LSN. Start-up reads them again.
  std::uint32_t format = kFormatVersion;  // Of the file that it was read from.

  friend bool operator==(const Control&, const Control&) = default;
};

std::string control_name(DatabaseId database);
std::optional<DatabaseId> parse_control_name(std::string_view name);

Bytes encode_control(const Control& control);
Result<Control> decode_control(ByteView file, DatabaseId database);

Status write_control(FileStore& store, const Control& control);
Result<Control> read_control(FileStore& store, DatabaseId database, std::uint64_t file_bytes);

}  // namespace regrow::archiver
