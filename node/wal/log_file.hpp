#pragma once

// The node's log is a series of files, each named for its first LSN in 20 decimal digits, with ".wal". A file
// is made of 4 KiB blocks. The first holds the file header (common/format/file_header.hpp). The others:
//
//    0  u64 checksum of the rest of this header and the payload, seeded with the database id, the epoch, the
//           file's first LSN and the block's number
//    8  u64 LSN of the payload's first byte
//   16  u64 the LSN up to which the log was durable when this block was written
//   24  u16 payload size
//   26  u8  1 if the block ends a batch
//   27      payload
//
// A batch is one write and one sync. It starts in a new block, so a torn write cannot reach what was durable,
// and it lies in one file. Old files are reused under a new name, which voids their blocks.

#include <optional>

#include "common/format/file_header.hpp"
#include "common/io/disk.hpp"

namespace regrow::node {

inline constexpr std::size_t kLogBlockBytes = kIoAlignment;
inline constexpr std::size_t kLogBlockHeaderBytes = 27;
inline constexpr std::size_t kLogBlockPayloadBytes = kLogBlockBytes - kLogBlockHeaderBytes;

// Files that are ready to become log files.
inline constexpr std::string_view kFreeLogSuffix = ".free";

struct LogBlock {
  Lsn lsn;
  Lsn durable;
  bool ends_batch = false;
  ByteView payload;
  Lsn end() const { return lsn + payload.size(); }
};

// Where a log is, and whose it is. Every file and block is bound to this database and epoch (R10). Each actor
// that touches the log has a copy of its own.
struct LogFolder {
  Disk& disk;
  std::string path;
  Identity identity;
  Origin origin;
  Lsn first_lsn;  // Where this epoch begins. Earlier log is only in the archive.

  // The log's end at the restart. The files with log below it are never written again.
  Lsn recovered_end;
  std::uint64_t takeover_id = 0;  // Of the takeover that began the epoch, or 0.

  std::string file_path(Lsn start, std::string_view suffix = ".wal") const;
  FileHeader file_header(Lsn start) const { return {FileKind::log, identity, origin, start.value}; }
  // The first LSNs of its files, in order.
  Result<std::vector<Lsn>> list() const;
  // The path of a file that is ready to become a log file, if there is one.
  Result<std::optional<std::string>> find_ready_file() const;
  // Opens a file, and checks that its header is the expected one.
  Result<std::shared_ptr<File>> open(Lsn start, bool direct) const;

  void encode_block(char* out, Lsn file, std::uint64_t number, const LogBlock& block) const;
  // None unless the bytes are a valid block of that file, at that place. The payload points into `bytes`.
  std::optional<LogBlock> decode_block(const char* bytes, Lsn file, std::uint64_t number) const;
};

}  // namespace regrow::node
