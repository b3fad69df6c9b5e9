#include "backupd/images/manifest.hpp"

#include "common/base/limits.hpp"
#include "common/format/checksum.hpp"
#include "common/format/file_header.hpp"

namespace regrow::backupd {
namespace {

constexpr std::size_t kImagesAt = 136;
constexpr std::size_t kImageBytes = 16;
constexpr std::size_t kChecksumBytes = 8;
constexpr std::size_t kEntryBytes = 48;
constexpr std::size_t kAppendBytes = 1 * kMiB;
constexpr std::uint32_t kEntriesPerRead = 16384;

std::uint64_t summary_bytes(std::uint64_t images) {
  return kImagesAt + images * kImageBytes + kChecksumBytes;
}

std::uint64_t entry_offset(const Backup& backup, std::uint64_t range) {
  return summary_bytes(backup.images.size()) + range * kEntryBytes;
}

std::uint64_t trailing_checksum(ByteView bytes) {
  return load<std::uint64_t>(bytes.data() + bytes.size() - kChecksumBytes);
}

bool is_intact(ByteView bytes, std::uint64_t seed) {
  return trailing_checksum(bytes) == checksum(bytes.substr(0, bytes.size() - kChecksumBytes), seed);
}

void append_entry(Bytes& out, const RangeEntry& entry, std::uint64_t seed) {
  const std::size_t start = out.size();
  append_fixed(out, entry.image);
  append_fixed(out, entry.offset);
  append_fixed(out, entry.bytes);
  append_fixed(out, entry.min_lsn);
  append_fixed(out, entry.index_checksum);
  append_fixed(out, checksum(ByteView(out).substr(start), seed));
}

Result<RangeEntry> decode_entry(ByteView bytes, const Backup& backup, std::uint32_t range) {
  if (!is_intact(bytes, backup.checksum + range)) {
    return fail(Errc::corrupt, "the entry of range {} is damaged", range);
  }
  ByteReader in(bytes);
  RangeEntry entry{in.fixed<ImageId>(), in.fixed<std::uint64_t>()};
  entry.bytes = in.fixed<std::uint64_t>();
  entry.min_lsn = in.fixed<Lsn>();
  entry.index_checksum = in.fixed<std::uint64_t>();
  return entry;
}

}  // namespace

void Backup::add_new_images(const std::vector<ImageFile>& written) {
  for (const ImageFile& image : written) {
    images.push_back(image);
    new_image_bytes += image.bytes;
  }
}

std::uint32_t Backup::range_count() const {
  return static_cast<std::uint32_t>((std::uint64_t{page_count} + kBackupRangePages - 1) / kBackupRangePages);
}

PageRange Backup::pages_of(std::uint32_t range) const {
  const PageId first{range * kBackupRangePages};
  return {first, first + std::min(kBackupRangePages, page_count - first.value)};
}

std::uint64_t Backup::manifest_bytes() const { return entry_offset(*this, range_count()); }

std::uint64_t Backup::image_bytes() const {
  std::uint64_t total = 0;
  for (const ImageFile& image : images) total += image.bytes;
  return total;
}

BackupInfo Backup::info() const {
  return {identity,        id,
          unix_ms,         page_count,
          min_lsn,         end_lsn,
          image_bytes(),   new_image_bytes + manifest_bytes(),
          oldest_open_lsn, source == BackupSource::roll_forward,
          origin,          is_inherited()};
}

Bytes encode_summary(const Backup& backup) {
  Bytes out = encode_file_header({FileKind::manifest, backup.identity, backup.origin, backup.id.value});
  append_fixed(out, static_cast<std::uint32_t>(backup.images.size()));
  append_fixed(out, backup.page_count);
  append_fixed(out, backup.source);
  append_fixed(out, std::uint32_t{0});
  append_fixed(out, backup.upload);
  append_fixed(out, backup.unix_ms);
  append_fixed(out, backup.min_lsn);
  append_fixed(out, backup.end_lsn);
  append_fixed(out, backup.oldest_open_lsn);
  append_fixed(out, backup.ancestor);
  append_fixed(out, backup.new_image_bytes);
  for (const ImageFile& image : backup.images) {
    append_fixed(out, image.id);
    append_fixed(out, image.bytes);
  }
  append_fixed(out, checksum(out, 0));
  return out;
}

Result<Backup> decode_summary(ByteView bytes) {
  REGROW_LET(header, decode_file_header(bytes, FileKind::manifest));
  ByteReader in(bytes.substr(kFileHeaderBytes));
  const auto image_count = in.fixed<std::uint32_t>();
  if (bytes.size() != summary_bytes(image_count) || !is_intact(bytes, 0)) {
    return fail(Errc::corrupt, "its summary is damaged");
  }
  Backup backup{header.identity, header.origin, BackupId{header.position}};
  backup.page_count = in.fixed<std::uint32_t>();
  backup.source = in.fixed<BackupSource>();
  in.fixed<std::uint32_t>();
  backup.upload = in.fixed<UploadId>();
  backup.unix_ms = in.fixed<std::int64_t>();
  backup.min_lsn = in.fixed<Lsn>();
  backup.end_lsn = in.fixed<Lsn>();
  backup.oldest_open_lsn = in.fixed<Lsn>();
  backup.ancestor = in.fixed<DatabaseId>();
  backup.new_image_bytes = in.fixed<std::uint64_t>();
  backup.images.resize(image_count);
  for (ImageFile& image : backup.images) image = {in.fixed<ImageId>(), in.fixed<std::uint64_t>()};
  backup.checksum = in.fixed<std::uint64_t>();
  return backup;
}

Result<Backup> write_manifest(FileStore& files, Backup backup, const RangeEntries& ranges) {
  REGROW_ASSERT(ranges.size() == backup.range_count());
  Bytes pending = encode_summary(backup);
  backup.checksum = trailing_checksum(pending);

  REGROW_LET(draft, files.create(backup.file_name()));
  for (std::size_t range = 0; range < ranges.size(); ++range) {
    if (pending.size() >= kAppendBytes) {
      REGROW_TRY(draft->append(pending));
      pending.clear();
    }
    append_entry(pending, ranges[range], backup.checksum + range);
  }
  REGROW_TRY(draft->append(pending));
  REGROW_TRY(draft->publish());
  return backup;
}

Result<Backup> read_summary(FileStore& files, const FileStore::Entry& file) {
  REGROW_LET(start, files.read(file.name, 0, kFileHeaderBytes + sizeof(std::uint32_t)));
  REGROW_TRY(decode_file_header(start, FileKind::manifest));
  const std::uint64_t size = summary_bytes(load<std::uint32_t>(start.data() + kFileHeaderBytes));
  if (size > file.size) return fail(Errc::corrupt, "its summary is damaged or cut short");

  REGROW_LET(bytes, files.read(file.name, 0, size));
  REGROW_LET(backup, decode_summary(bytes));
  if (backup.file_name() != file.name) return fail(Errc::corrupt, "it is a copy of {}", backup.file_name());
  if (file.size < backup.manifest_bytes()) return fail(Errc::corrupt, "it is cut short");
  return std::move(backup);
}

Result<RangeEntry> read_range_entry(FileStore& files, const Backup& backup, std::uint32_t range) {
  REGROW_ASSERT(range < backup.range_count());
  REGROW_LET(bytes, files.read(backup.file_name(), entry_offset(backup, range), kEntryBytes));
  return decode_entry(bytes, backup, range);
}

Result<RangeEntries> read_range_entries(FileStore& files, const Backup& backup) {
  REGROW_LET(summary, files.read(backup.file_name(), 0, entry_offset(backup, 0)));
  if (!is_intact(summary, 0) || trailing_checksum(summary) != backup.checksum) {
    return fail(Errc::corrupt, "its summary is damaged");
  }
  RangeEntries entries;
  for (std::uint32_t range = 0; range < backup.range_count();) {
    const std::uint32_t count = std::min(kEntriesPerRead, backup.range_count() - range);
    REGROW_LET(bytes, files.read(backup.file_name(), entry_offset(backup, range), count * kEntryBytes));
    for (ByteReader in(bytes); !in.at_end(); ++range) {
      REGROW_LET(entry, decode_entry(in.bytes(kEntryBytes), backup, range));
      entries.push_back(entry);
    }
  }
  return entries;
}

}  // namespace regrow::backupd
