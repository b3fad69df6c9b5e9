#include "backupd/catalog/verification.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "backupd/images/image_reader.hpp"
#include "common/format/file_header.hpp"

namespace regrow::backupd {
namespace {

// The least that a read counts against the budget.
constexpr std::uint64_t kLeastReadBytes = 4 * kKiB;
constexpr std::size_t kIndexesAhead = 64;

struct FileToCheck {
  FileName name;
  std::uint64_t bytes = 0;
  BackupList users;  // Empty for a registration, or for a manifest without a summary.
};

std::map<std::string, FileToCheck> files_to_check(const Database& database) {
  using Kind = FileName::Kind;
  const DatabaseId id = database.identity.database;
  std::map<std::string, FileToCheck> all{
      {registration_name(id), {{Kind::registration, id}, kFileHeaderBytes}}};
  for (const auto& [backup, reason] : database.unusable) {
    all[manifest_name(id, backup)] = {{Kind::manifest, id, backup.value}};
  }
  for (const auto& backup : database.described()) {
    all[backup->file_name()] = {{Kind::manifest, id, backup->id.value}, backup->manifest_bytes(), {backup}};
    for (const ImageFile& image : backup->images) {
      const FileToCheck file{{Kind::image, backup->owner(), image.id.value}, image.bytes};
      all.try_emplace(backup->image_name(image.id), file).first->second.users.push_back(backup);
    }
  }
  return all;
}

// Says, for the operator, what can no longer be restored without the `lost` backups.
std::string loss_of(const Database& database, const std::set<BackupId>& lost) {
  if (lost.empty()) return "no backup needs the damaged bytes";
  std::vector<std::uint64_t> ids;
  ids.reserve(lost.size());
  for (const BackupId id : lost) ids.push_back(id.value);
  const std::string text = fmt::format("{} {} {} not usable", ids.size() == 1 ? "backup" : "backups",
                                       fmt::join(ids, ", "), ids.size() == 1 ? "is" : "are");
  const auto oldest = std::find_if(database.usable.begin(), database.usable.end(),
                                   [&](const auto& backup) { return !lost.contains(backup->id); });
  if (oldest == database.usable.end())
    return text + ", so no point is restorable in full until the node makes a new one";
  if ((*oldest)->id < *lost.begin())
    return text + ", so a restore must start from an older one, and needs its log";
  return fmt::format("{}, so no point before LSN {} is restorable", text, (*oldest)->end_lsn.value);
}

// One call of verify_step.
class Step {
 public:
  Step(FileStore& files, const Database& database, std::uint64_t budget_bytes)
      : copies_(files), files_(files.uncached()), database_(database), budget_bytes_(budget_bytes) {}

  // Begins at this offset in this file. A cursor is such a u64 offset, followed by the file's name.
  Result<VerifyStep> run(const std::string& first_name, std::uint64_t first_offset) {
    const std::map<std::string, FileToCheck> files = files_to_check(database_);
    for (const auto& [name, file] : files) result_.total_bytes += file.bytes;
    for (auto next = files.lower_bound(first_name); next != files.end(); ++next) {
      const auto& [name, file] = *next;
      std::uint64_t offset = name == first_name ? first_offset : 0;
      do {
        if (spent_ >= budget_bytes_) {
          append_fixed(result_.cursor, offset);
          result_.cursor += name;
          return std::move(result_);
        }
        const Result<std::uint64_t> checked = check(name, file, offset);
        if (!checked && checked.error().code == Errc::unavailable) return Failure(checked.error());
        if (!checked) report(name, file, checked.error());
        const std::uint64_t bytes = checked ? *checked : file.bytes - std::min(offset, file.bytes);
        offset += bytes;
        result_.bytes += bytes;
        spent_ += std::max(bytes, kLeastReadBytes);
      } while (offset < file.bytes);
      ++result_.files;
    }
    return std::move(result_);
  }

 private:
  // Checks the part of a file that begins at `offset`, and gives the size of that part.
  Result<std::uint64_t> check(const std::string& name, const FileToCheck& file, std::uint64_t offset) {
    if (offset > 0 && file.name.kind == FileName::Kind::image) return check_range(name, file, offset);
    // This read past the end fails for a sound file. The failure also makes the store open the file by its
    // name again, so a file that was replaced is noticed.
    const bool is_longer = files_.read(name, file.bytes, 1).has_value();
    if (file.name.kind == FileName::Kind::manifest) {
      if (file.users.empty()) {
        return fail(Errc::corrupt, "{}", database_.unusable.at(BackupId{file.name.number}));
      }
      REGROW_TRY(check_manifest(file.users.front()));
    } else {
      REGROW_TRY(check_header(name, file.name));
    }
    if (is_longer) return fail(Errc::corrupt, "it has more than its {} bytes", file.bytes);
    return file.name.kind == FileName::Kind::manifest ? file.bytes : kFileHeaderBytes;
  }

  Status check_header(const std::string& name, const FileName& parsed) {
    REGROW_LET(bytes, files_.read(name, 0, kFileHeaderBytes));
    const bool is_image = parsed.kind == FileName::Kind::image;
    REGROW_LET(header, decode_file_header(bytes, is_image ? FileKind::image : FileKind::control));
    if (header.identity.database == parsed.database && (!is_image || header.position == parsed.number))
      return {};
    return fail(Errc::corrupt, "it is a copy of another file");
  }

  // Checks that each entry points to the very range that it was made for. A range whose index cannot be read
  // is passed over here, because the check of its image file reports it.
  Status check_manifest(const std::shared_ptr<const Backup>& backup) {
    REGROW_LET(entries, read_range_entries(files_, *backup));
    for (std::uint32_t range = 0; range < entries.size(); ++range) {
      const std::string image = backup->image_name(entries[range].image);
      if (copies_.is_remote() && range % kIndexesAhead == 0) {
        for (std::size_t next = range; next < std::min(range + kIndexesAhead, entries.size()); ++next)
          copies_.read_ahead(backup->image_name(entries[next].image), entries[next].offset, kRangeIndexBytes);
      }
      const Result<Bytes> bytes = copies_.read(image, entries[range].offset, kRangeIndexBytes);
      if (!bytes && bytes.error().code == Errc::unavailable) return Failure(bytes.error());
      spent_ += kLeastReadBytes;
      const Result<RangeIndex> index = decode_range_index(bytes.value_or(Bytes()), backup->owner());
      if (!index || index->checksum == entries[range].index_checksum) continue;
      result_.damage.push_back({backup, backup->pages_of(range)});
      return fail(Errc::corrupt, "{} is not the file that it describes", image);
    }
    return {};
  }

  Result<std::uint64_t> check_range(const std::string& name, const FileToCheck& file, std::uint64_t offset) {
    REGROW_LET(index_bytes, files_.read(name, offset, kRangeIndexBytes));
    REGROW_LET(index, decode_range_index(index_bytes, file.name.database));
    const std::size_t size = index.offset_of(kRangeBlocks);
    REGROW_LET(bytes, files_.read(name, offset + kRangeIndexBytes, size - kRangeIndexBytes));
    ByteReader blocks(bytes);
    for (std::uint32_t block = 0; block < kRangeBlocks && !blocks.at_end(); ++block) {
      REGROW_TRY(verify_block(blocks.bytes(index.block_bytes[block]), file.name.database));
    }
    return size;
  }

  // The first pages of the backup that cannot be read from this image.
  std::optional<PageRange> lost_pages(const Backup& backup, ImageId image, std::set<std::uint64_t>& sound) {
    const RangeEntries entries = read_range_entries(files_, backup).value_or(RangeEntries());
    ImageReader reader(files_, 1);
    for (std::uint32_t range = 0; range < entries.size(); ++range) {
      if (entries[range].image != image || sound.contains(entries[range].offset)) continue;
      if (!reader.read(backup, backup.pages_of(range))) return backup.pages_of(range);
      sound.insert(entries[range].offset);
    }
    return std::nullopt;
  }

  void report(const std::string& name, const FileToCheck& file, const Error& error) {
    std::set<BackupId> lost;
    if (file.name.kind == FileName::Kind::manifest) {
      lost.insert(BackupId{file.name.number});
      for (const auto& backup : file.users) result_.damage.push_back({backup, {}});
    } else {
      std::set<std::uint64_t> sound;  // The offsets of ranges that have been read without fault.
      for (const auto& backup : file.users) {
        const std::optional<PageRange> pages = lost_pages(*backup, ImageId{file.name.number}, sound);
        if (!pages) continue;
        lost.insert(backup->id);
        result_.damage.push_back({backup, *pages});
      }
    }
    if (error.code != Errc::not_found && error.code != Errc::corrupt)
      result_.reading = with_context(error, name);
    const std::string what = error.code == Errc::not_found ? "is missing"
                             : error.code == Errc::corrupt ? "is damaged: " + error.message
                                                           : "cannot be read: " + error.message;
    const std::string loss = file.name.kind == FileName::Kind::registration
                                 ? "nothing is lost, and backupd writes it again when it starts"
                                 : loss_of(database_, lost);
    result_.problems.push_back(fmt::format("{} {}; {}", name, what, loss));
  }

  // May serve cached copies, so it is only for bytes that are also checked through `files_`.
  FileStore& copies_;
  FileStore& files_;
  const Database& database_;
  std::uint64_t budget_bytes_;
  std::uint64_t spent_ = 0;
  VerifyStep result_;
};

}  // namespace

Result<VerifyStep> verify_step(FileStore& files, const Database& database, ByteView cursor,
                               std::uint64_t budget_bytes) {
  ByteReader in(cursor);
  const auto offset = in.fixed<std::uint64_t>();
  if (!cursor.empty() && !parse_file_name(in.rest())) {
    return fail(Errc::invalid_argument, "that is not a cursor of backupd's; begin with an empty one");
  }
  return Step(files, database, budget_bytes).run(std::string(in.rest()), offset);
}

}  // namespace regrow::backupd
