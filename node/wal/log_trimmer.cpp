#include "node/wal/log_trimmer.hpp"

#include <algorithm>

#include "node/base/data_file.hpp"

namespace regrow::node {
namespace {

constexpr std::ptrdiff_t kFewestReadyFiles = 3;
constexpr std::ptrdiff_t kMostReadyFiles = 8;

}  // namespace

Result<LogTrimmer> LogTrimmer::open(LogFolder folder, std::uint64_t file_bytes) {
  LogTrimmer trimmer(std::move(folder), file_bytes);
  REGROW_LET(starts, trimmer.folder_.list());
  for (const Lsn start : starts) {
    REGROW_LET(size, trimmer.size_of(start));
    // The writer replaces a file that holds no log.
    if (size <= kLogBlockBytes) continue;
    trimmer.found_[start] = size;
    trimmer.found_bytes_ += size;
  }
  return trimmer;
}

Result<std::uint64_t> LogTrimmer::size_of(Lsn start) const {
  REGROW_LET(file, folder_.disk.open(folder_.file_path(start), {}));
  return file->size();
}

Status LogTrimmer::trim(Lsn keep_from) {
  REGROW_LET(names, folder_.disk.list(folder_.path));
  std::ptrdiff_t ready = std::count_if(
      names.begin(), names.end(), [](const std::string& name) { return name.ends_with(kFreeLogSuffix); });
  REGROW_LET(starts, folder_.list());
  for (std::size_t i = 0; i + 1 < starts.size() && starts[i + 1] <= keep_from; ++i) {
    const std::string path = folder_.file_path(starts[i]);
    REGROW_LET(size, size_of(starts[i]));
    if (size == file_bytes_ && ready < kMostReadyFiles) {
      REGROW_TRY(folder_.disk.rename(path, folder_.file_path(starts[i], kFreeLogSuffix)));
      ++ready;
    } else {
      REGROW_TRY(folder_.disk.remove(path));
    }
    trimmed_bytes_ += found_.erase(starts[i]) > 0 ? size : std::max(size, file_bytes_);
    // Each removal is synced before the next, so that a crash leaves no hole in the series.
    REGROW_TRY(folder_.disk.sync_folder(folder_.path));
  }
  if (ready < kFewestReadyFiles) {
    const Status made = make_ready_file();
    if (!made && made.error().code == Errc::no_space) reserve_ = made;
    REGROW_TRY(made);
    ++ready;
  }
  if (ready >= kFewestReadyFiles) reserve_ = {};
  return reserve_;
}

Status LogTrimmer::make_ready_file() {
  const std::string draft = folder_.path + "/zeroes.draft";
  REGROW_TRY(remove_if_present(folder_.disk, draft));
  REGROW_LET(file, folder_.disk.open(draft, {.create = true, .direct = true}));
  // The writes are small, since commits on the same disk queue behind each write.
  const AlignedBuffer zeroes(256 * kKiB);
  std::memset(zeroes.data(), 0, zeroes.size());
  for (std::uint64_t at = 0; at < file_bytes_; at += zeroes.size()) {
    const Status written = file->write(at, zeroes.view().substr(0, file_bytes_ - at));
    if (written) continue;
    // Checkpoints need what little room there is.
    REGROW_TRY(folder_.disk.remove(draft));
    return Failure(written.error());
  }
  return publish(folder_.disk, *file, draft,
                 fmt::format("{}/new-{}{}", folder_.path, ++made_, kFreeLogSuffix));
}

}  // namespace regrow::node
