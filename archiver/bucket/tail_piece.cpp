#include "archiver/bucket/tail_piece.hpp"

#include <algorithm>

namespace regrow::archiver {
namespace {

constexpr std::size_t kPieceBlockBytes = 256 * kKiB;

}  // namespace

std::optional<PieceName> PieceName::parse(std::string_view name) {
  const std::optional<RunInfo> run = parse_run_name(name, kPieceSuffix);
  return run ? std::optional(PieceName{run->database, run->lsns}) : std::nullopt;
}

std::string PieceName::text() const { return RunInfo{database, lsns}.file_name(kPieceSuffix); }

Piece make_piece(const ArchiveView& archive, const Workspace& workspace, Lsn from, std::size_t most_bytes) {
  const ByteView log = workspace.bytes();
  const Lsn end = workspace.begin() + log.size();
  const EventLog::Blocks events = workspace.events().blocks();
  auto block = std::ranges::partition_point(events, [&](const auto& each) { return each->lsns.end <= from; });
  REGROW_ASSERT(workspace.begin() <= from && from < end && block != events.end());
  const Point start = last_point((*block)->contents, from).value();

  Piece piece{{archive.identity.database, {start.lsn, start.lsn}},
              encode_tail_start({FileKind::tail, archive.identity, archive.origin, start.lsn.value},
                                start.state, archive.inherits)};
  LsnRange& lsns = piece.name.lsns;
  Bytes contents;
  Lsn cut = lsns.begin;
  const auto end_batch = [&] {
    append_sized(contents, log.substr(cut - workspace.begin(), lsns.end - cut));
    cut = lsns.end;
  };
  const auto end_block = [&] {
    if (cut < lsns.end) end_batch();
    append_block(piece.file, piece.name.database, Codec::lz4, contents);
    contents.clear();
  };
  for (; block != events.end() && lsns.size() < most_bytes; ++block) {
    const std::vector<PointPlace> points = decode_points((*block)->contents).value();
    for (const PointPlace& point : points) {
      if (point.lsn <= lsns.end || point.lsn > end || lsns.size() >= most_bytes) continue;
      lsns.end = point.lsn;
      if (!point.has_events) end_batch();
      if (contents.size() + (lsns.end - cut) >= kPieceBlockBytes) end_block();
    }
  }
  if (cut < lsns.end || !contents.empty()) end_block();
  return piece;
}

Result<TailContents> decode_piece(ByteView file, const PieceName& name) {
  REGROW_LET(piece, decode_tail_start(file, {name.database, name.lsns.begin}));
  Bytes scratch;
  for (ByteView rest = file.substr(piece.sound_bytes); !rest.empty();) {
    REGROW_LET(size, block_size(rest));
    REGROW_LET(contents, open_block(rest.substr(0, size), name.database, scratch));
    rest.remove_prefix(size);
    ByteReader in(piece.unpacked.emplace_back(contents));
    while (in.ok() && !in.at_end()) piece.end = piece.end + piece.batches.emplace_back(in.sized()).size();
    if (!in.ok()) return fail(Errc::corrupt, "a block of it is malformed");
  }
  if (piece.end != name.lsns.end) return fail(Errc::corrupt, "it ends at LSN {}", piece.end.value);
  return std::move(piece);
}

Result<TailContents> read_piece(FileStore& store, const StoredPiece& piece) {
  REGROW_LET(file, store.read(piece.name.text(), 0, piece.size));
  return decode_piece(file, piece.name);
}

Result<std::vector<StoredPiece>> list_pieces(const ArchiveFolder& folder, DatabaseId database) {
  std::vector<StoredPiece> pieces;
  if (!folder.bucket) return pieces;
  REGROW_LET(files, folder.store->list(kPieceSuffix));
  for (const FileStore::Entry& file : files) {
    const std::optional<PieceName> name = PieceName::parse(file.name);
    if (name && name->database == database) pieces.push_back({*name, file.size});
  }
  return pieces;
}

}  // namespace regrow::archiver
