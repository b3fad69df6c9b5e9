#include "archiver/bucket/piece_verification.hpp"

#include "archiver/bucket/tail_piece.hpp"
#include "common/store/encrypted_store.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {
namespace {

constexpr std::size_t kPiecesAtOnce = 64;
constexpr std::uint64_t kBytesAtOnce = 32 * kMiB;

Status check_piece(const ArchiveFolder& folder, const std::string& name, Result<Bytes> file) {
  if (file && folder.cipher) file = decrypt_file(*folder.cipher, name, *file);
  REGROW_TRY(file);
  REGROW_TRY(decode_piece(*file, PieceName::parse(name).value()));
  return {};
}

}  // namespace

Result<std::vector<std::string>> verify_tail_in_bucket(const ArchiveFolder& folder, DatabaseId database) {
  BucketStore& bucket = *folder.bucket;
  REGROW_LET(problems, bucket.mend_small_files());
  std::vector<StoredFile> pieces = bucket.index().list(kPieceSuffix);
  std::erase_if(pieces, [&](const StoredFile& file) {
    return PieceName::parse(file.name).value_or(PieceName{}).database != database;
  });
  for (std::span<const StoredFile> rest = pieces; !rest.empty();) {
    std::size_t count = 0;
    for (std::uint64_t bytes = 0; count < std::min(rest.size(), kPiecesAtOnce) && bytes < kBytesAtOnce;
         ++count)
      bytes += rest[count].size;
    for (Result<Bytes>& stored : download(bucket.prefix(), rest.first(count))) {
      const StoredFile& file = std::exchange(rest, rest.subspan(1)).front();
      const Status checked = check_piece(folder, file.name, std::move(stored));
      if (checked || !bucket.is_current(file)) continue;
      if (!shows_damage(checked.error())) return fail(Errc::unavailable, "{}", checked.error().message);
      REGROW_TRY(bucket.remove_all({file.name}));
      log::error("{}",
                 problems.emplace_back(fmt::format(
                     "{}{} is missing or damaged: {}; its log is uploaded again from the archiver's disk",
                     bucket.prefix().url(), file.key(), checked.error().message)));
    }
  }
  return std::move(problems);
}

}  // namespace regrow::archiver
