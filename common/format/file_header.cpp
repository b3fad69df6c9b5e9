#include "common/format/file_header.hpp"

#include "common/format/checksum.hpp"

namespace regrow {
namespace {

constexpr ByteView kMagic = "REGROW";
constexpr std::size_t kVersionAt = 8;
constexpr std::size_t kChecksumAt = kFileHeaderBytes - 8;

}  // namespace

Bytes encode_file_header(const FileHeader& header) {
  Bytes out(kMagic);
  append_fixed(out, header.kind);
  append_fixed(out, kFormatVersion);
  append_fixed(out, header.identity.epoch);
  append_fixed(out, header.identity.database);
  append_fixed(out, header.origin.parent);
  append_fixed(out, header.origin.fork_lsn);
  append_fixed(out, header.origin.page_count);
  append_fixed(out, std::uint32_t{header.is_temporary ? 1U : 0U});
  append_fixed(out, header.position);
  append_fixed(out, checksum(out, 0));
  return out;
}

Result<FileHeader> decode_file_header(ByteView bytes, FileKind kind) {
  if (bytes.size() < kFileHeaderBytes || !bytes.starts_with(kMagic) ||
      load<std::uint64_t>(bytes.data() + kChecksumAt) != checksum(bytes.substr(0, kChecksumAt), 0)) {
    return fail(Errc::corrupt, "its header is missing or damaged");
  }
  ByteReader in(bytes.substr(kMagic.size()));
  FileHeader header;
  header.kind = in.fixed<FileKind>();
  const auto version = in.fixed<std::uint32_t>();
  if (version == 0 || version > kFormatVersion) {
    return fail(Errc::invalid_argument,
                "it has format version {}, and this release reads up to {}; upgrade Regrow", version,
                kFormatVersion);
  }
  if (header.kind != kind) return fail(Errc::corrupt, "it is another kind of Regrow file");
  header.identity.epoch = in.fixed<Epoch>();
  header.identity.database = in.fixed<DatabaseId>();
  header.origin.parent = in.fixed<DatabaseId>();
  header.origin.fork_lsn = in.fixed<Lsn>();
  header.origin.page_count = in.fixed<std::uint32_t>();
  header.is_temporary = in.fixed<std::uint32_t>() == 1;
  header.position = in.fixed<std::uint64_t>();
  return header;
}

std::uint32_t format_version_of(ByteView bytes) { return load<std::uint32_t>(bytes.data() + kVersionAt); }

}  // namespace regrow
