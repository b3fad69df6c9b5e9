#include "common/failover/lease_file.hpp"

#include "common/format/checksum.hpp"
#include "common/format/file_header.hpp"
#include "common/telemetry/log.hpp"
#include "common/wire/access.hpp"

namespace regrow {
namespace {

constexpr std::string_view kLeaseSuffix = ".lease";
constexpr std::size_t kCopyBytes = 4 * kKiB;
constexpr std::size_t kCheckedBytes = 124;
constexpr std::uint32_t kProbationFlag = 1;
constexpr std::uint32_t kFenceFlag = 2;

}  // namespace

Bytes encode_lease_record(DatabaseId database, const LeaseRecord& record) {
  Bytes out = encode_file_header({FileKind::lease, {database, record.epoch}});
  append_fixed(out, (record.is_on_probation ? kProbationFlag : 0U) | (record.is_fenced ? kFenceFlag : 0U));
  append_fixed(out, record.length_ms);
  append_fixed(out, record.grace_ms);
  append_fixed(out, record.attempt);
  append_fixed(out, record.takeover_id);
  append_fixed(out, record.stand_in_files);
  append_fixed(out, record.pair);
  append_fixed(out, record.seat);
  REGROW_ASSERT(out.size() == kCheckedBytes);
  append_fixed(out, checksum(out, 0));
  out.resize(kCopyBytes);
  return out;
}

Result<LeaseRecord> decode_lease_record(ByteView copy, DatabaseId database) {
  REGROW_LET(header, decode_file_header(copy, FileKind::lease));
  if (header.identity.database != database) return fail(Errc::corrupt, "it belongs to another database");
  ByteReader in(copy.substr(kFileHeaderBytes));
  const auto flags = in.fixed<std::uint32_t>();
  const LeaseRecord record{.is_on_probation = (flags & kProbationFlag) != 0,
                           .length_ms = in.fixed<std::uint32_t>(),
                           .grace_ms = in.fixed<std::uint32_t>(),
                           .epoch = header.identity.epoch,
                           .attempt = in.fixed<std::uint64_t>(),
                           .takeover_id = in.fixed<std::uint64_t>(),
                           .is_fenced = (flags & kFenceFlag) != 0,
                           .stand_in_files = in.fixed<Range<std::uint64_t>>(),
                           .pair = in.fixed<std::uint64_t>(),
                           .seat = in.fixed<std::uint64_t>()};
  if (in.fixed<std::uint64_t>() != checksum(copy.substr(0, kCheckedBytes), 0) || !in.ok())
    return fail(Errc::corrupt, "it fails its checksum");
  return record;
}

std::string lease_path(const std::string& folder, DatabaseId database) {
  return fmt::format("{}/{}{}", folder, format_database_id(database), kLeaseSuffix);
}

std::optional<DatabaseId> parse_lease_name(std::string_view name) {
  if (!name.ends_with(kLeaseSuffix)) return std::nullopt;
  const Result<DatabaseId> database = parse_database_id(name.substr(0, name.size() - kLeaseSuffix.size()));
  return database ? std::optional(*database) : std::nullopt;
}

Status write_lease_file(Disk& disk, const std::string& folder, DatabaseId database,
                        const LeaseRecord& record) {
  const std::string path = lease_path(folder, database);
  Result<std::shared_ptr<File>> file = disk.open(path, {});
  if (!file && file.error().code == Errc::not_found) {
    REGROW_TRY(disk.make_folder(folder));
    file = disk.open(path, {.create = true});
  }
  REGROW_TRY(file);
  // The name is synced before the file has any contents, so a file with contents has a durable name.
  REGROW_LET(size, (*file)->size());
  if (size == 0) REGROW_TRY(disk.sync_folder(folder));
  const Bytes copy = encode_lease_record(database, record);
  for (const std::size_t offset : {std::size_t{0}, kCopyBytes}) {
    REGROW_TRY((*file)->write(offset, copy));
    REGROW_TRY((*file)->sync());
  }
  return {};
}

Result<LeaseRecord> recover_lease_file(Disk& disk, const std::string& folder, DatabaseId database) {
  REGROW_LET(file, disk.open(lease_path(folder, database), {.read_only = true}));
  Bytes bytes(2 * kCopyBytes, '\0');
  REGROW_TRY(file->read(0, bytes));
  const Result<LeaseRecord> first = decode_lease_record(bytes, database);
  if (!first && first.error().code != Errc::corrupt) return Failure(first.error());
  const Result<LeaseRecord> second = decode_lease_record(ByteView(bytes).substr(kCopyBytes), database);
  if (first && second && *first == *second) return *first;
  REGROW_LET(record, Result<LeaseRecord>(first ? first : second));
  // A crash may yet bring the other copy back, so nothing may rest on this one. But it names the stand-in
  // log, which must not be swept away (R15).
  if (const Status written = write_lease_file(disk, folder, database, record); !written) {
    log::warning("cannot mend {}, so this daemon is on probation: {}", lease_path(folder, database),
                 written.error().message);
    record.is_on_probation = true;
  }
  return record;
}

}  // namespace regrow
