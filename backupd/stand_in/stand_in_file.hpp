#pragma once

// A file of a stand-in log, DATABASE-SERIAL.standin:
//
//   file header  common/format/file_header.hpp, with the log's epoch; its position is the file's first LSN
//   frames, one for each sync:
//      0  u64 checksum of the next 24 bytes, seeded with the database id xor the frame's offset in the file
//      8  u64 LSN
//     16  u32 epoch
//     20  u32 size of the payload
//     24  u64 checksum of the payload, seeded with the database id xor the LSN
//     32      payload: whole groups of log records. In an encrypted store it is sealed
//     (common/store/cipher.hpp),
//             and bound to the u64 database id, the u32 epoch and the u64 LSN.
//
// Each frame is synced before the next is written, so only the last can be torn: a bad frame with a sound
// frame header anywhere after it is damage. A file's log ends where the next file's begins. The database's
// lease file (common/failover/lease_file.hpp) says which files make up the log, and any other is garbage.

#include <optional>
#include <vector>

#include "common/base/error.hpp"
#include "common/base/ids.hpp"
#include "common/store/cipher.hpp"

namespace regrow::backupd {

// Leaves LSNs room to grow without wrapping.
inline constexpr Lsn kMaxStandInLsn{std::uint64_t{1} << 62};

struct StandInName {
  DatabaseId database;
  std::uint64_t serial = 0;

  static std::optional<StandInName> parse(std::string_view name);
  std::string text() const;
};

// Where a frame begins, or would begin.
struct FramePlace {
  Lsn lsn;
  std::uint64_t offset = 0;
};

// Encodes and decodes the frames of one epoch's log. The cipher is null unless the store is encrypted.
struct FrameCodec {
  Identity identity;
  const Cipher* cipher = nullptr;

  Bytes encode(FramePlace place, ByteView records) const;
  // Appends the records of the frame at the start of `bytes` to `records`, and gives the next frame's place.
  // Gives none unless the frame is whole, sound and belongs at `place`.
  std::optional<FramePlace> decode(ByteView bytes, FramePlace place, Bytes& records) const;
};

// Where a file's frames are. `places` has the first frame, and then one frame in about every 64 KiB.
struct FrameIndex {
  std::vector<FramePlace> places;
  FramePlace end;

  explicit FrameIndex(Lsn begin);
  Lsn begin() const { return places.front().lsn; }
  void add_frame(FramePlace next);
};

struct StandInContents {
  Epoch epoch;
  FrameIndex frames;        // Up to the first frame that is bad.
  bool is_damaged = false;  // That frame was not the last, or is whole and yet cannot be opened.
};

// A bad file header gives corrupt, and a later format version invalid_argument.
Result<StandInContents> scan_stand_in_file(ByteView file, DatabaseId database, const Cipher* cipher);

}  // namespace regrow::backupd
