#pragma once

// The tail is the log that is durable but in no run yet. A tail file, DATABASE-BEGIN.tail, has the log from
// BEGIN on, as it arrived:
//
//   file header  common/format/file_header.hpp; its position is BEGIN
//   one block    the LogState (archiver/log/log_state.hpp) at BEGIN, and two varints: Control::inherits, and
//                whether the payloads are encrypted
//   frames, one for each batch:
//      0  u64 checksum of the next 24 bytes, seeded with the database id xor the frame's offset in the file
//      8  u64 LSN
//     16  u32 size of the records
//     20  u32 size of the payload
//     24  u64 checksum of the payload, seeded with the database id xor the LSN
//     32      payload: the records, or a compressed block of them if that is smaller. In an encrypted store
//             the payload is sealed (common/store/cipher.hpp), and bound to the u64 database id, the u64
//             offset of the frame, and its u64 LSN.
//   zeroes       any number, as room for further frames
//
// A file is published with its header and its first block. Each frame is synced before the next is written,
// so only the last frame can be torn: a bad frame with a sound frame header anywhere after it is damage. A
// file's log ends where the next file's log begins. Frames beyond that LSN were never acknowledged.

#include <deque>
#include <optional>
#include <string>
#include <vector>

#include "archiver/log/log_state.hpp"
#include "common/format/block.hpp"
#include "common/format/file_header.hpp"
#include "common/store/cipher.hpp"

namespace regrow::archiver {

// The name of a tail file.
struct TailName {
  DatabaseId database;
  Lsn begin;

  static std::optional<TailName> parse(std::string_view name);
  std::string text() const;
};

Bytes encode_tail_start(const FileHeader& header, const LogState& state, bool inherits,
                        bool is_encrypted = false);
Bytes encode_tail_frame(DatabaseId database, std::uint64_t offset, Lsn lsn, ByteView records,
                        Codec codec = Codec::none, const Cipher* cipher = nullptr);

// One decoded frame. `payload` is decrypted, but may still be compressed.
struct TailFrame {
  std::size_t log_bytes = 0;
  ByteView payload;
  std::size_t stored_bytes = 0;  // The frame's size in the file, with its header.

  bool is_compressed() const { return payload.size() < log_bytes; }
};

// Decodes the frame at the start of `bytes`, which lie at `offset` in their file. Gives none unless the frame
// is whole, sound and begins at `lsn`. The payload points into `bytes`, or with a cipher into `scratch`.
std::optional<TailFrame> decode_tail_frame(ByteView bytes, std::uint64_t offset, DatabaseId database, Lsn lsn,
                                           const Cipher* cipher, Bytes& scratch);

// A decoded tail file. `batches` points into the file's bytes, or into `unpacked`.
struct TailContents {
  FileHeader header;
  LogState state;
  bool inherits = false;
  std::vector<ByteView> batches;  // Unbroken, from the header's position to `end`.
  Lsn end;
  std::size_t sound_bytes = 0;  // The size of the file up to the last good frame.
  bool damaged = false;         // Log that was acknowledged lies beyond `end`.
  bool is_encrypted = false;
  std::deque<Bytes> unpacked;
};

// Decodes the header and the first block, but no frames.
Result<TailContents> decode_tail_start(ByteView file, TailName name);
// `next_begin` is where the database's next file begins, if there is a next file. Damage before the frames
// gives corrupt.
Result<TailContents> decode_tail(ByteView file, TailName name, std::optional<Lsn> next_begin,
                                 const Cipher* cipher = nullptr);

// The size of a file without the zeroes at its end. Its last frame may end in zeroes too.
inline std::size_t used_bytes(ByteView file) { return file.find_last_not_of('\0') + 1; }

// How far the log of a damaged file went, judging by the frame headers that are left.
Lsn end_by_frame_headers(ByteView file, TailName name);

}  // namespace regrow::archiver
