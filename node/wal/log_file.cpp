#include "node/wal/log_file.hpp"

#include <array>
#include <charconv>

#include "common/format/checksum.hpp"

namespace regrow::node {
namespace {

std::uint64_t block_checksum(const char* bytes, std::size_t payload, Identity identity, Lsn file,
                             std::uint64_t number) {
  const std::array<std::uint64_t, 3> place{identity.epoch.value, file.value, number};
  const std::uint64_t seed =
      checksum({reinterpret_cast<const char*>(place.data()), sizeof place}, identity.database.value);
  return checksum({bytes + 8, kLogBlockHeaderBytes - 8 + payload}, seed);
}

}  // namespace

std::string LogFolder::file_path(Lsn start, std::string_view suffix) const {
  return fmt::format("{}/{:020}{}", path, start.value, suffix);
}

Result<std::vector<Lsn>> LogFolder::list() const {
  REGROW_LET(names, disk.list(path));
  std::vector<Lsn> starts;
  for (const std::string& name : names) {
    Lsn start;
    const auto parsed = std::from_chars(name.data(), name.data() + name.size(), start.value);
    if (parsed.ec == std::errc() && file_path(start) == path + "/" + name) starts.push_back(start);
  }
  return starts;
}

Result<std::optional<std::string>> LogFolder::find_ready_file() const {
  REGROW_LET(names, disk.list(path));
  for (const std::string& name : names) {
    if (name.ends_with(kFreeLogSuffix)) return path + "/" + name;
  }
  return std::nullopt;
}

Result<std::shared_ptr<File>> LogFolder::open(Lsn start, bool direct) const {
  REGROW_LET(file, disk.open(file_path(start), {.direct = direct}));
  const AlignedBuffer first(kLogBlockBytes);
  REGROW_LET(size, file->read(0, first.span()));
  const Result<FileHeader> header = decode_file_header(first.view().substr(0, size), FileKind::log);
  if (!header) return with_context(header.error(), file_path(start));
  if (*header != file_header(start)) {
    return fail(Errc::wrong_identity, "{} belongs to another database or epoch, or was renamed; move it away",
                file_path(start));
  }
  return file;
}

void LogFolder::encode_block(char* out, Lsn file, std::uint64_t number, const LogBlock& block) const {
  const std::size_t size = block.payload.copy(out + kLogBlockHeaderBytes, kLogBlockPayloadBytes);
  std::memset(out + kLogBlockHeaderBytes + size, 0, kLogBlockPayloadBytes - size);
  store(out + 8, block.lsn);
  store(out + 16, block.durable);
  store(out + 24, static_cast<std::uint16_t>(size));
  out[26] = block.ends_batch ? 1 : 0;
  store(out, block_checksum(out, size, identity, file, number));
}

std::optional<LogBlock> LogFolder::decode_block(const char* bytes, Lsn file, std::uint64_t number) const {
  const std::size_t size = load<std::uint16_t>(bytes + 24);
  if (size == 0 || size > kLogBlockPayloadBytes ||
      load<std::uint64_t>(bytes) != block_checksum(bytes, size, identity, file, number)) {
    return std::nullopt;
  }
  return LogBlock{
      load<Lsn>(bytes + 8), load<Lsn>(bytes + 16), bytes[26] != 0, {bytes + kLogBlockHeaderBytes, size}};
}

}  // namespace regrow::node
