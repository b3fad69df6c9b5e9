#include "common/format/block.hpp"

#include <lz4.h>
#include <zstd.h>

#include <memory>

#include "common/format/checksum.hpp"

namespace regrow {
namespace {

constexpr std::size_t kStoredSizeAt = 8;
constexpr std::size_t kContentSizeAt = 12;
constexpr std::size_t kCodecAt = 16;
constexpr std::size_t kCipherAt = 17;

// The compressed size, or 0 if it would not be smaller. `out` has room for the contents.
std::size_t compress(Codec codec, ByteView contents, char* out) {
  if (contents.empty() || codec == Codec::none) return 0;
  if (codec == Codec::lz4) {
    const int size = static_cast<int>(contents.size());
    return static_cast<std::size_t>(LZ4_compress_default(contents.data(), out, size, size - 1));
  }
  thread_local const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(),
                                                                                  ZSTD_freeCCtx);
  const std::size_t size =
      ZSTD_compressCCtx(context.get(), out, contents.size() - 1, contents.data(), contents.size(), 1);
  return ZSTD_isError(size) != 0 ? 0 : size;
}

bool decompress(Codec codec, ByteView payload, char* out, std::size_t size) {
  if (codec == Codec::lz4) {
    return LZ4_decompress_safe(payload.data(), out, static_cast<int>(payload.size()),
                               static_cast<int>(size)) == static_cast<int>(size);
  }
  thread_local const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(),
                                                                                  ZSTD_freeDCtx);
  return ZSTD_decompressDCtx(context.get(), out, size, payload.data(), payload.size()) == size;
}

}  // namespace

void append_block(Bytes& out, DatabaseId database, Codec codec, ByteView contents) {
  REGROW_ASSERT(contents.size() <= kMaxBlockContentBytes);
  const std::size_t start = out.size();
  out.resize(start + kBlockHeaderBytes + contents.size());
  char* block = out.data() + start;
  std::size_t stored = compress(codec, contents, block + kBlockHeaderBytes);
  if (stored == 0) {
    codec = Codec::none;
    stored = contents.copy(block + kBlockHeaderBytes, contents.size());
  }
  store(block + kStoredSizeAt, static_cast<std::uint32_t>(stored));
  store(block + kContentSizeAt, static_cast<std::uint32_t>(contents.size()));
  store(block + kCodecAt, codec);
  store(block, checksum({block + kStoredSizeAt, kBlockHeaderBytes - kStoredSizeAt + stored}, database.value));
  out.resize(start + kBlockHeaderBytes + stored);
}

Result<std::size_t> block_size(ByteView bytes) {
  if (bytes.size() < kBlockHeaderBytes) return fail(Errc::corrupt, "a block is cut short");
  return kBlockHeaderBytes + load<std::uint32_t>(bytes.data() + kStoredSizeAt);
}

Status verify_block(ByteView block, DatabaseId database) {
  REGROW_LET(size, block_size(block));
  if (size != block.size() ||
      load<std::uint64_t>(block.data()) != checksum(block.substr(kStoredSizeAt), database.value)) {
    return fail(Errc::corrupt, "a block is damaged, or belongs to another database");
  }
  return {};
}

Result<ByteView> open_block(ByteView block, DatabaseId database, Bytes& scratch) {
  REGROW_TRY(verify_block(block, database));
  const auto codec = load<Codec>(block.data() + kCodecAt);
  if (codec > Codec::zstd || block[kCipherAt] != 0) {
    return fail(Errc::invalid_argument, "a block has a codec or cipher that is unknown here; upgrade Regrow");
  }
  const ByteView payload = block.substr(kBlockHeaderBytes);
  if (codec == Codec::none) return payload;
  const std::size_t size = load<std::uint32_t>(block.data() + kContentSizeAt);
  if (size > kMaxBlockContentBytes) return fail(Errc::corrupt, "a block claims {} bytes of contents", size);
  if (scratch.size() < size) scratch.resize(size);
  if (!decompress(codec, payload, scratch.data(), size))
    return fail(Errc::corrupt, "a block does not decompress");
  return ByteView(scratch.data(), size);
}

}  // namespace regrow
