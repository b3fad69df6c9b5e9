#include "archiver/tail.hpp"

#include "common/telemetry/log.hpp"

namespace regrow::archiver {
namespace {

constexpr std::string_view kDraftName = "next-tail.draft";

Status remove_draft(Disk& disk, const std::string& path) {
  Status removed = disk.remove(path);
  return !removed && removed.error().code == Errc::not_found ? Status() : removed;
}

std::string draft_path(const std::string& folder) { return fmt::format("{}/{}", folder, kDraftName); }

}  // namespace

Tail::Tail(Disk& disk, std::string folder, DatabaseId database, std::deque<Lsn> files)
    : disk_(disk), folder_(std::move(folder)), database_(database), files_(std::move(files)) {}

Result<std::map<DatabaseId, std::deque<Lsn>>> Tail::find_files(Disk& disk, const std::string& folder) {
  REGROW_TRY(remove_draft(disk, draft_path(folder)));
  REGROW_LET(names, disk.list(folder));
  std::map<DatabaseId, std::deque<Lsn>> files;
  for (const std::string& name : names) {
    if (const auto parsed = TailName::parse(name)) files[parsed->database].push_back(parsed->begin);
  }
  return files;
}

Status Tail::recover(Lsn sorted_end, const std::function<Status(const TailContents&)>& visit) {
  for (std::size_t index = 0; index < files_.size(); ++index) {
    std::optional<Lsn> next_begin;
    if (index + 1 < files_.size()) next_begin = files_[index + 1];
    if (next_begin && *next_begin <= sorted_end) continue;
    const Status recovered = recover_file(files_[index], next_begin, visit);
    if (recovered) continue;
    const Error& error = recovered.error();
    return fail(error.code, "cannot use {}: {}{}", path_of(files_[index]), error.message,
                error.code != Errc::corrupt
                    ? ""
                    : "; move it and this database's later tail files away, start the "
                      "archiver again, and take a new backup");
  }
  return {};
}

Status Tail::recover_file(Lsn begin, std::optional<Lsn> next_begin,
                          const std::function<Status(const TailContents&)>& visit) {
  REGROW_LET(file, disk_.open(path_of(begin), {}));
  REGROW_LET(size, file->size());
  const AlignedBuffer buffer(size);
  REGROW_LET(read, file->read(0, buffer.span()));
  REGROW_LET(contents, decode_tail(buffer.view().substr(0, read), {database_, begin}, next_begin));
  if (contents.sound_bytes < size) {
    log::warning("cutting an unfinished write of {} bytes from {}, at LSN {}", size - contents.sound_bytes,
                 path_of(begin), contents.end.value);
    REGROW_TRY(file->truncate(contents.sound_bytes));
  }
  // A sync alone would miss bytes that the OS still caches after it failed to write them.
  REGROW_TRY(file->write(0, buffer.view().substr(0, contents.sound_bytes)));
  REGROW_TRY(file->sync());
  size_ = contents.sound_bytes;
  return visit(contents);
}

Status Tail::start_file(Identity identity, const Origin& origin, Lsn begin, const LogState& state) {
  REGROW_TRY(intact_);
  end_file();
  const std::string draft = draft_path(folder_);
  REGROW_TRY(remove_draft(disk_, draft));
  REGROW_LET(file, disk_.open(draft, {.create = true}));
  const Bytes start = encode_tail_start({FileKind::tail, identity, origin, begin.value}, state);
  REGROW_TRY(file->write(0, start));
  // A file of the same name has no acknowledged frame, since the log still ends where that file begins.
  REGROW_TRY(publish(disk_, *file, draft, path_of(begin)));
  if (files_.empty() || files_.back() != begin) files_.push_back(begin);
  size_ = start.size();
  return {};
}

Status Tail::append(Lsn lsn, ByteView records) {
  REGROW_ASSERT(!needs_new_file());
  const std::uint64_t offset = std::exchange(size_, 0);
  const std::string path = path_of(files_.back());
  const Result<std::shared_ptr<File>> file = disk_.open(path, {});
  if (!file && file.error().code == Errc::not_found) {
    intact_ = fail(Errc::io, "{} has vanished; restart the archiver, then take a new backup", path);
    return intact_;
  }
  REGROW_TRY(file);
  const Bytes frame = encode_tail_frame(database_, offset, lsn, records);
  REGROW_TRY((*file)->write(offset, frame));
  REGROW_TRY((*file)->sync());
  size_ = offset + frame.size();
  return {};
}

std::vector<std::string> Tail::release(Lsn sorted_end) {
  std::vector<std::string> paths;
  for (; files_.size() > 1 && files_[1] <= sorted_end; files_.pop_front())
    paths.push_back(path_of(files_.front()));
  return paths;
}

std::string Tail::path_of(Lsn begin) const { return folder_ + "/" + TailName{database_, begin}.text(); }

}  // namespace regrow::archiver
