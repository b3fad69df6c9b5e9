#pragma once

// Every file begins with these 64 bytes:
//
//    0  "REGROW"
//    6  u16 kind
//    8  u32 format version
//   12  u32 epoch
//   16  u64 database id
//   24  u64 parent database id, or 0
//   32  u64 fork LSN
//   40  u32 page count at the fork
//   44  u32 flags: 1 in backupd's registration of a temporary clone
//   48  u64 position: the first LSN of a log, tail or run; a data file's generation; an image's number
//   56  u64 checksum of the bytes before it

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"
#include "common/base/ids.hpp"

namespace regrow {

// The format that this release writes. It reads every version from 1 on.
inline constexpr std::uint32_t kFormatVersion = 2;
inline constexpr std::size_t kFileHeaderBytes = 64;

enum class FileKind : std::uint16_t { data = 1, log, control, tail, run, image, manifest, lease, stand_in };

struct FileHeader {
  FileKind kind = FileKind::data;
  Identity identity;
  Origin origin;
  std::uint64_t position = 0;
  bool is_temporary = false;
  friend bool operator==(const FileHeader&, const FileHeader&) = default;
};

Bytes encode_file_header(const FileHeader& header);

// Reads the header at the start of `bytes`. Damage, or a file of another kind, gives corrupt. A later format
// version gives invalid_argument: such a file is intact, and must be left alone.
Result<FileHeader> decode_file_header(ByteView bytes, FileKind kind);
// The version of a header that decode_file_header has accepted.
std::uint32_t format_version_of(ByteView bytes);

}  // namespace regrow
