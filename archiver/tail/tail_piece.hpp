#pragma once

// With a bucket, log that is in no uploaded run yet is there in pieces. A piece is the immutable file
// DATABASE-BEGIN-END.tail, with each number as 16 hexadecimal digits:
//
//   the file header and the first block of a tail file (archiver/tail/tail_format.hpp)
//   blocks, whose contents are the log as sized batches. These give it the same points
//   (archiver/log/event_block.hpp) as it had.
//
// Pieces may overlap each other and runs, but none is uploaded before all log below it.

#include "archiver/tail/archive_folder.hpp"
#include "archiver/tail/archive_view.hpp"
#include "archiver/tail/tail_format.hpp"

namespace regrow::archiver {

inline constexpr std::string_view kPieceSuffix = ".tail";

struct PieceName {
  DatabaseId database;
  LsnRange lsns;

  static std::optional<PieceName> parse(std::string_view name);
  std::string text() const;
};

struct Piece {
  PieceName name;
  Bytes file;
};

// The workspace's log from `from` on, which it has, up to about `most_bytes`.
Piece make_piece(const ArchiveView& archive, const Workspace& workspace, Lsn from, std::size_t most_bytes);

// Its batches point into `unpacked`.
Result<TailContents> decode_piece(ByteView file, const PieceName& name);

struct StoredPiece {
  PieceName name;
  std::uint64_t size = 0;
};

Result<TailContents> read_piece(FileStore& store, const StoredPiece& piece);

// By first LSN, and none without a bucket. It needs no request.
Result<std::vector<StoredPiece>> list_pieces(const ArchiveFolder& folder, DatabaseId database);
Status remove_pieces(const ArchiveFolder& folder, DatabaseId database);

}  // namespace regrow::archiver
