#include "backupd/stand_in/stand_in_file.hpp"

#include <charconv>

#include "common/format/checksum.hpp"
#include "common/format/file_header.hpp"

namespace regrow::backupd {
namespace {

constexpr std::size_t kLsnAt = 8;
constexpr std::size_t kEpochAt = 16;
constexpr std::size_t kPayloadSizeAt = 20;
constexpr std::size_t kPayloadChecksumAt = 24;
constexpr std::size_t kFrameHeaderBytes = 32;
constexpr std::uint64_t kIndexStepBytes = 64 * kKiB;

std::uint64_t header_checksum(const char* frame, DatabaseId database, std::uint64_t offset) {
  return checksum({frame + kLsnAt, kFrameHeaderBytes - kLsnAt}, database.value ^ offset);
}

bool has_frame_header(ByteView bytes, DatabaseId database, std::uint64_t offset) {
  return bytes.size() >= kFrameHeaderBytes &&
         load<std::uint64_t>(bytes.data()) == header_checksum(bytes.data(), database, offset);
}

std::optional<ByteView> sound_payload(ByteView bytes, Identity identity, FramePlace place) {
  if (!has_frame_header(bytes, identity.database, place.offset)) return std::nullopt;
  const char* const header = bytes.data();
  const auto size = load<std::uint32_t>(header + kPayloadSizeAt);
  const ByteView payload = bytes.substr(kFrameHeaderBytes, size);
  const bool is_sound = load<Lsn>(header + kLsnAt) == place.lsn &&
                        load<Epoch>(header + kEpochAt) == identity.epoch && payload.size() == size &&
                        load<std::uint64_t>(header + kPayloadChecksumAt) ==
                            checksum(payload, identity.database.value ^ place.lsn.value);
  return is_sound ? std::optional(payload) : std::nullopt;
}

Bytes cipher_place(Identity identity, Lsn lsn) {
  Bytes place;
  append_fixed(place, identity.database);
  append_fixed(place, identity.epoch);
  append_fixed(place, lsn);
  return place;
}

}  // namespace

std::optional<StandInName> StandInName::parse(std::string_view name) {
  constexpr std::size_t kDigits = 16;
  if (name.size() <= 2 * kDigits) return std::nullopt;
  StandInName parsed;
  std::from_chars(name.data(), name.data() + kDigits, parsed.database.value, 16);
  std::from_chars(name.data() + kDigits + 1, name.data() + 2 * kDigits + 1, parsed.serial, 16);
  return parsed.text() == name ? std::optional(parsed) : std::nullopt;
}

std::string StandInName::text() const {
  return fmt::format("{:016x}-{:016x}.standin", database.value, serial);
}

Bytes FrameCodec::encode(FramePlace place, ByteView records) const {
  Bytes frame(kFrameHeaderBytes, '\0');
  if (cipher != nullptr) {
    cipher->seal(frame, records, cipher_place(identity, place.lsn));
  } else {
    frame.append(records);
  }
  const ByteView payload = ByteView(frame).substr(kFrameHeaderBytes);
  store(frame.data() + kLsnAt, place.lsn);
  store(frame.data() + kEpochAt, identity.epoch);
  store(frame.data() + kPayloadSizeAt, static_cast<std::uint32_t>(payload.size()));
  store(frame.data() + kPayloadChecksumAt, checksum(payload, identity.database.value ^ place.lsn.value));
  store(frame.data(), header_checksum(frame.data(), identity.database, place.offset));
  return frame;
}

std::optional<FramePlace> FrameCodec::decode(ByteView bytes, FramePlace place, Bytes& records) const {
  const std::optional<ByteView> payload = sound_payload(bytes, identity, place);
  if (!payload) return std::nullopt;
  const std::size_t before = records.size();
  if (cipher == nullptr) {
    records.append(*payload);
  } else if (!cipher->open(records, *payload, cipher_place(identity, place.lsn))) {
    return std::nullopt;
  }
  return FramePlace{place.lsn + (records.size() - before),
                    place.offset + kFrameHeaderBytes + payload->size()};
}

FrameIndex::FrameIndex(Lsn begin) : places{{begin, kFileHeaderBytes}}, end(places.front()) {}

void FrameIndex::add_frame(FramePlace next) {
  if (end.offset - places.back().offset >= kIndexStepBytes) places.push_back(end);
  end = next;
}

Result<StandInContents> scan_stand_in_file(ByteView file, DatabaseId database, const Cipher* cipher) {
  REGROW_LET(header, decode_file_header(file, FileKind::stand_in));
  if (header.identity.database != database) return fail(Errc::corrupt, "it belongs to another database");
  if (Lsn{header.position} > kMaxStandInLsn) return fail(Errc::corrupt, "it begins at an impossible LSN");
  const FrameCodec codec{header.identity, cipher};
  StandInContents contents{header.identity.epoch, FrameIndex(Lsn{header.position})};
  const FramePlace& end = contents.frames.end;
  Bytes records;
  while (const std::optional<FramePlace> next = codec.decode(file.substr(end.offset), end, records)) {
    contents.frames.add_frame(*next);
    records.clear();
  }
  contents.is_damaged = sound_payload(file.substr(end.offset), header.identity, end).has_value();
  for (std::size_t at = end.offset + 1; !contents.is_damaged && at < file.size(); ++at)
    contents.is_damaged = has_frame_header(file.substr(at), database, at);
  return contents;
}

}  // namespace regrow::backupd
