#include "archiver/tail/tail_format.hpp"

#include <charconv>

#include "archiver/runs/run_format.hpp"
#include "common/format/checksum.hpp"

namespace regrow::archiver {
namespace {

constexpr std::size_t kLsnAt = 8;
constexpr std::size_t kSizeAt = 16;
constexpr std::size_t kPayloadSizeAt = 20;
constexpr std::size_t kPayloadChecksumAt = 24;
constexpr std::size_t kFrameHeaderBytes = 32;

std::uint64_t header_checksum(const char* frame, DatabaseId database, std::uint64_t offset) {
  return checksum({frame + kLsnAt, kFrameHeaderBytes - kLsnAt}, database.value ^ offset);
}

bool has_frame_header(ByteView file, std::size_t offset, DatabaseId database) {
  if (offset + kFrameHeaderBytes > file.size()) return false;
  const char* const frame = file.data() + offset;
  return load<std::uint64_t>(frame) == header_checksum(frame, database, offset);
}

std::optional<ByteView> records_of(const TailFrame& frame, DatabaseId database, std::deque<Bytes>& unpacked) {
  if (!frame.is_compressed()) return frame.payload;
  const Result<ByteView> records = open_block(frame.payload, database, unpacked.emplace_back());
  return records && records->size() == frame.log_bytes ? std::optional(*records) : std::nullopt;
}

Bytes place_of(DatabaseId database, std::uint64_t offset, Lsn lsn) {
  Bytes place;
  for (const std::uint64_t number : {database.value, offset, lsn.value}) append_fixed(place, number);
  return place;
}

}  // namespace

Result<TailContents> decode_tail_start(ByteView file, TailName name) {
  REGROW_LET(header, decode_file_header(file, FileKind::tail));
  if (header.identity.database != name.database || header.position != name.begin.value) {
    return fail(Errc::corrupt, "it has the header of another file");
  }
  const ByteView rest = file.substr(kFileHeaderBytes);
  REGROW_LET(size, block_size(rest));
  Bytes scratch;
  REGROW_LET(state, open_block(rest.substr(0, size), name.database, scratch));
  ByteReader in(state);
  TailContents contents{header, read_log_state(in), in.varint() != 0,
                        {},     name.begin,         kFileHeaderBytes + size};
  contents.is_encrypted = in.varint() != 0;
  if (!in.ok()) return fail(Errc::corrupt, "its list of open transactions is malformed");
  return contents;
}

std::optional<TailName> TailName::parse(std::string_view name) {
  constexpr std::size_t kDigits = 16;
  if (name.size() <= 2 * kDigits) return std::nullopt;
  TailName parsed;
  std::from_chars(name.data(), name.data() + kDigits, parsed.database.value, 16);
  std::from_chars(name.data() + kDigits + 1, name.data() + 2 * kDigits + 1, parsed.begin.value, 16);
  if (parsed.text() != name) return std::nullopt;
  return parsed;
}

std::string TailName::text() const {
  return fmt::format("{}-{:016x}.tail", database_name(database), begin.value);
}

Bytes encode_tail_start(const FileHeader& header, const LogState& state, bool inherits, bool is_encrypted) {
  Bytes out = encode_file_header(header);
  Bytes contents;
  append_log_state(contents, state);
  append_varint(contents, inherits ? 1 : 0);
  append_varint(contents, is_encrypted ? 1 : 0);
  append_block(out, header.identity.database, Codec::none, contents);
  return out;
}

Bytes encode_tail_frame(DatabaseId database, std::uint64_t offset, Lsn lsn, ByteView records, Codec codec,
                        const Cipher* cipher) {
  Bytes frame;
  frame.reserve(kFrameHeaderBytes + kBlockHeaderBytes + records.size());
  frame.resize(kFrameHeaderBytes);
  if (codec != Codec::none) append_block(frame, database, codec, records);
  if (codec == Codec::none || frame.size() >= kFrameHeaderBytes + records.size()) {
    frame.resize(kFrameHeaderBytes);
    frame.append(records);
  }
  if (cipher != nullptr) {
    Bytes sealed(kFrameHeaderBytes, '\0');
    cipher->seal(sealed, ByteView(frame).substr(kFrameHeaderBytes), place_of(database, offset, lsn));
    frame = std::move(sealed);
  }
  const ByteView payload = ByteView(frame).substr(kFrameHeaderBytes);
  store(frame.data() + kLsnAt, lsn);
  store(frame.data() + kSizeAt, static_cast<std::uint32_t>(records.size()));
  store(frame.data() + kPayloadSizeAt, static_cast<std::uint32_t>(payload.size()));
  store(frame.data() + kPayloadChecksumAt, checksum(payload, database.value ^ lsn.value));
  store(frame.data(), header_checksum(frame.data(), database, offset));
  return frame;
}

std::optional<TailFrame> decode_tail_frame(ByteView bytes, std::uint64_t offset, DatabaseId database, Lsn lsn,
                                           const Cipher* cipher, Bytes& scratch) {
  const char* const header = bytes.data();
  if (bytes.size() < kFrameHeaderBytes ||
      load<std::uint64_t>(header) != header_checksum(header, database, offset))
    return std::nullopt;
  const std::size_t size = load<std::uint32_t>(header + kPayloadSizeAt);
  TailFrame frame{load<std::uint32_t>(header + kSizeAt), bytes.substr(kFrameHeaderBytes, size),
                  kFrameHeaderBytes + size};
  if (load<Lsn>(header + kLsnAt) != lsn || frame.payload.size() != size ||
      load<std::uint64_t>(header + kPayloadChecksumAt) !=
          checksum(frame.payload, database.value ^ lsn.value)) {
    return std::nullopt;
  }
  if (cipher != nullptr) {
    scratch.clear();
    if (!cipher->open(scratch, frame.payload, place_of(database, offset, lsn))) return std::nullopt;
    frame.payload = scratch;
  }
  return frame.payload.size() <= frame.log_bytes ? std::optional(frame) : std::nullopt;
}

Result<TailContents> decode_tail(ByteView file, TailName name, std::optional<Lsn> next_begin,
                                 const Cipher* cipher) {
  REGROW_LET(contents, decode_tail_start(file, name));
  if (contents.is_encrypted != (cipher != nullptr)) {
    return fail(Errc::denied,
                "it is {}encrypted, unlike its store; check store.key_file, and that store.key is there",
                contents.is_encrypted ? "" : "not ");
  }
  while (contents.end != next_begin) {
    const std::optional<TailFrame> frame =
        decode_tail_frame(file.substr(contents.sound_bytes), contents.sound_bytes, name.database,
                          contents.end, cipher, contents.unpacked.emplace_back());
    if (!frame) break;
    const std::optional<ByteView> records = records_of(*frame, name.database, contents.unpacked);
    if (!records) break;
    contents.batches.push_back(*records);
    contents.end = contents.end + records->size();
    contents.sound_bytes += frame->stored_bytes;
  }

  contents.damaged = next_begin && contents.end != next_begin;
  const std::size_t used = used_bytes(file);
  for (std::size_t at = contents.sound_bytes + 1; !next_begin && !contents.damaged && at < used; ++at)
    contents.damaged = has_frame_header(file, at, name.database);
  return std::move(contents);
}

Lsn end_by_frame_headers(ByteView file, TailName name) {
  for (std::size_t at = used_bytes(file); at-- > 0;) {
    if (!has_frame_header(file, at, name.database)) continue;
    return load<Lsn>(file.data() + at + kLsnAt) + load<std::uint32_t>(file.data() + at + kSizeAt);
  }
  return name.begin;
}

}  // namespace regrow::archiver
