#pragma once

// A database's control file, DATABASE.control, is replaced as a whole whenever it changes:
//
//   file header  common/format/file_header.hpp, with the current epoch; its position is `begin`
//   one block    varints: the other fields of Control in their order, with the damaged runs last
//
// The control file tells start-up which log must be there, so that a loss is noticed. If the control file is
// lost too, start-up believes the tail and the runs.

#include <set>

#include "archiver/log/log_state.hpp"
#include "common/format/file_header.hpp"
#include "common/io/file_store.hpp"

namespace regrow::archiver {

inline constexpr std::string_view kControlSuffix = ".control";

// The contents of a control file. An Archive owns it, and changes it by writing the file first.
struct Control {
  Identity identity;
  Origin origin;
  Lsn begin;                      // Where the archive last began anew, or `trimmed` if that is later.
  LogState state;                 // The state at `begin`.
  std::uint64_t takeover_id = 0;  // The random number of the takeover that began the epoch, or 0.
  Lsn newest_tail;                // Where the newest tail file begins.
  // Log up to this LSN may have been acknowledged, so a takeover is refused until the archive reaches it.
  Lsn owed_end;
  bool awaits_node = false;  // Log may be lost, so a takeover is refused until a node has attached.
  Lsn trimmed;               // A run that ends at or below this LSN is garbage.
  // Whether lookups below the fork go on in the parent's archive. Only `fork` sets this, because only that
  // request checks that the caller may read the parent. The tail files have a copy; if they are lost too, it
  // becomes false.
  bool inherits = false;
  std::set<Lsn> damaged_runs;             // By first LSN. Start-up checks these runs again.
  std::uint32_t format = kFormatVersion;  // The format version of the file on disk.

  friend bool operator==(const Control&, const Control&) = default;
};

std::string control_name(DatabaseId database);
std::optional<DatabaseId> parse_control_name(std::string_view name);

Bytes encode_control(const Control& control);
Result<Control> decode_control(ByteView file, DatabaseId database);

Status write_control(FileStore& store, const Control& control);
Result<Control> read_control(FileStore& store, DatabaseId database, std::uint64_t file_bytes);

}  // namespace regrow::archiver
