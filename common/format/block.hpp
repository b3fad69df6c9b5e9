#pragma once

// The unit in which runs and images are compressed, checked, stored and sent:
//
//    0  u64 checksum of all that follows, seeded with the database id
//    8  u32 stored size of the payload
//   12  u32 size of the contents
//   16  u8  codec
//   17  u8  cipher: 0, none
//   18      payload

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"
#include "common/base/ids.hpp"

namespace regrow {

inline constexpr std::size_t kBlockHeaderBytes = 18;
inline constexpr std::size_t kBlockTargetBytes = 16 * kKiB;
inline constexpr std::size_t kMaxBlockContentBytes = 64 * kMiB;

enum class Codec : std::uint8_t { none, lz4, zstd };

// Appends a block to `out`. Contents that do not shrink are stored as they are.
void append_block(Bytes& out, DatabaseId database, Codec codec, ByteView contents);

// The size of the block at the start of `bytes`, from its header alone.
Result<std::size_t> block_size(ByteView bytes);

Status verify_block(ByteView block, DatabaseId database);

// The contents of exactly one block. A block that is damaged, or of another database (R10), gives corrupt.
// The view points into `block` or into `scratch`.
Result<ByteView> open_block(ByteView block, DatabaseId database, Bytes& scratch);

}  // namespace regrow
