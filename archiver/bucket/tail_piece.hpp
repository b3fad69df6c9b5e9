#pragma once

// The bucket keeps the log that is in no uploaded run yet as pieces. A piece is the immutable file
// DATABASE-BEGIN-END.tail, with each number as 16 hexadecimal digits:
//
//   the file header and the first block of a tail file (archiver/tail/tail_format.hpp)
//   blocks, whose contents are the log as batches, each preceded by its size. The batches are cut so that
//   log that comes back has the same points (archiver/log/event_block.hpp) as the original had.
//
// Pieces may overlap each other and runs, but a piece is uploaded only once the bucket has all log below it
// (R13).

#include "archiver/folder/archive_folder.hpp"
#include "archiver/lookup/archive_view.hpp"
#include "archiver/tail/tail_format.hpp"

namespace regrow::archiver {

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

// Encodes about `most_bytes` of the workspace's log, from the last point at or below `from`. The workspace
// must have that LSN.
Piece make_piece(const ArchiveView& archive, const Workspace& workspace, Lsn from, std::size_t most_bytes);

// The result's batches point into its `unpacked`.
Result<TailContents> decode_piece(ByteView file, const PieceName& name);

struct StoredPiece {
  PieceName name;
  std::uint64_t size = 0;
};

Result<TailContents> read_piece(FileStore& store, const StoredPiece& piece);

// The database's pieces, by first LSN, or none if there is no bucket. It uses the local index, and sends no
// request.
Result<std::vector<StoredPiece>> list_pieces(const ArchiveFolder& folder, DatabaseId database);

}  // namespace regrow::archiver
