#include "archiver/tail/tail.hpp"

#include "archiver/tail/tail_reader.hpp"
#include "common/base/limits.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {
namespace {

constexpr std::string_view kDraftName = "next-tail.draft";

// A sync costs more if its file has grown, since the file system must then store the new size too, often with
// a commit of its journal. So a small frame that makes the file grow is followed by zeroes, which the next
// frames overwrite. For large frames, writing every byte twice would cost more than it saves.
constexpr std::size_t kSmallFrameBytes = 32 * kKiB;
constexpr std::uint64_t kMostRoomBytes = 256 * kKiB;

std::size_t whole_blocks(std::size_t bytes) {
  return (bytes + kIoAlignment - 1) / kIoAlignment * kIoAlignment;
}

// Writes `bytes`, and zeroes after them up to `size`.
Status write_padded(File& file, std::uint64_t offset, ByteView bytes, std::size_t size) {
  const AlignedBuffer blocks(size);
  bytes.copy(blocks.data(), bytes.size());
  std::memset(blocks.data() + bytes.size(), 0, size - bytes.size());
  return file.write(offset, blocks.view());
}

std::string draft_path(const std::string& folder) { return fmt::format("{}/{}", folder, kDraftName); }

Result<Bytes> read_whole(File& file) {
  REGROW_LET(size, file.size());
  if (file.is_direct()) {
    const AlignedBuffer blocks((size / kIoAlignment + 1) * kIoAlignment);
    REGROW_LET(read, file.read(0, blocks.span()));
    return Bytes(blocks.data(), read);
  }
  Bytes bytes(size, '\0');
  REGROW_LET(read, file.read(0, bytes));
  bytes.resize(read);
  return bytes;
}

}  // namespace

Tail::Tail(const ArchiveFolder& folder, DatabaseId database, std::deque<Lsn> files)
    : disk_(folder.disk),
      folder_(folder.tail_path),
      cipher_(folder.cipher.get()),
      database_(database),
      files_(std::move(files)) {}

Result<std::map<DatabaseId, std::deque<Lsn>>> Tail::find_files(Disk& disk, const std::string& folder,
                                                               bool may_write) {
  if (may_write) REGROW_TRY(allow_missing(disk.remove(draft_path(folder))));
  REGROW_LET(names, disk.list(folder));
  std::map<DatabaseId, std::deque<Lsn>> files;
  for (const std::string& name : names) {
    if (const auto parsed = TailName::parse(name)) files[parsed->database].push_back(parsed->begin);
  }
  return files;
}

Status Tail::recover(Lsn sorted_end, const Recovery& recovery) {
  for (std::size_t index = 0; index < files_.size(); ++index) {
    if (index + 1 < files_.size() && files_[index + 1] <= sorted_end) continue;
    const std::string path = path_of(files_[index]);
    const Status recovered = recover_file(index, recovery);
    if (!recovered) return with_context(recovered.error(), "cannot use " + path);
  }
  return {};
}

Status Tail::recover_file(std::size_t index, const Recovery& recovery) {
  const Lsn begin = files_[index];
  std::optional<Lsn> next_begin;
  if (index + 1 < files_.size()) next_begin = files_[index + 1];
  const bool is_read_only = !recovery.may_write;
  REGROW_LET(file, disk_.open(path_of(begin), {.direct = is_read_only, .read_only = is_read_only}));
  REGROW_LET(bytes, read_whole(*file));
  const Result<TailContents> contents = decode_tail(bytes, {database_, begin}, next_begin, cipher_);
  if (!contents && contents.error().code == Errc::corrupt) return cut_files(index, index, recovery);
  REGROW_TRY(contents);
  if (contents->damaged) REGROW_TRY(cut_files(index, index + 1, recovery));
  if (is_read_only) {
    // The file cannot be rewritten, but bytes that were read with direct I/O are on the disk. Without direct
    // I/O and a sync, only the last frame is in doubt, because each frame was synced before the next was
    // written.
    doubtful_from_.reset();
    if (!file->is_direct() || !file->sync())
      doubtful_from_ =
          Lsn{contents->end.value - (contents->batches.empty() ? 0 : contents->batches.back().size())};
    return recovery.visit(*contents);
  }
  if (const std::size_t used = used_bytes(bytes); contents->sound_bytes < used) {
    log::warning("cutting {} bytes from {}, at LSN {}", used - contents->sound_bytes, path_of(begin),
                 contents->end.value);
  }
  if (contents->sound_bytes < bytes.size()) REGROW_TRY(file->truncate(contents->sound_bytes));
  // R1: the last file may be only in the OS cache. Earlier files are durable, because a file is started only
  // once the log before it is. The file is written again, because after a failed write the OS may keep bytes
  // in its cache that a sync alone would not store.
  if (index + 1 == files_.size()) {
    REGROW_TRY(file->write(0, ByteView(bytes).substr(0, contents->sound_bytes)));
    REGROW_TRY(file->sync());
  }
  file_bytes_ = contents->sound_bytes;
  note_written(0, ByteView(bytes).substr(0, contents->sound_bytes));
  return recovery.visit(*contents);
}

// Reports file number `damaged`, and gives up all but the first `kept` files.
Status Tail::cut_files(std::size_t damaged, std::size_t kept, const Recovery& recovery) {
  REGROW_LET(newest, open(files_.back()));
  REGROW_LET(bytes, read_whole(*newest));
  REGROW_TRY(recovery.note_damage(path_of(files_[damaged]),
                                  end_by_frame_headers(bytes, {database_, files_.back()})));
  if (recovery.may_write) return set_aside_from(kept);
  files_.resize(kept);
  return {};
}

Status Tail::set_aside_from(std::size_t index) {
  for (; files_.size() > index; files_.pop_back()) {
    REGROW_TRY(set_aside(disk_, folder_, TailName{database_, files_.back()}.text()));
  }
  end_file();
  return {};
}

Status Tail::start_file(const Control& control, Lsn begin, const LogState& state) {
  REGROW_TRY(intact_);
  end_file();
  const std::string draft = draft_path(folder_);
  REGROW_TRY(allow_missing(disk_.remove(draft)));
  REGROW_LET(file, disk_.open(draft, {.create = true}));
  const Bytes start = encode_tail_start({FileKind::tail, control.identity, control.origin, begin.value},
                                        state, control.inherits, cipher_ != nullptr);
  REGROW_TRY(file->write(0, start));
  // This may replace a file of the same name. Such a file has no acknowledged frame, since the log still ends
  // where that file begins.
  REGROW_TRY(publish(disk_, *file, draft, path_of(begin)));
  if (files_.empty() || files_.back() != begin) files_.push_back(begin);
  file_bytes_ = start.size();
  note_written(0, start);
  return {};
}

void Tail::note_written(std::uint64_t offset, ByteView bytes) {
  REGROW_ASSERT(offset % kIoAlignment == 0);
  size_ = offset + bytes.size();
  last_block_ = bytes.substr(bytes.size() - size_ % kIoAlignment);
}

Status Tail::append(Lsn lsn, ByteView records, Codec codec) {
  REGROW_ASSERT(!needs_new_file() && lsn >= files_.back());
  // R9: unless every step below succeeds, the next append starts a new file.
  const std::uint64_t offset = std::exchange(size_, 0);
  const std::string path = path_of(files_.back());
  const Result<std::shared_ptr<File>> file = disk_.open(path, {.direct = true});
  if (!file && file.error().code == Errc::not_found) {
    intact_ = fail(Errc::io, "{} has vanished; restart the archiver", path);
    return intact_;
  }
  REGROW_TRY(file);
  const Bytes frame = encode_tail_frame(database_, offset, lsn, records, codec, cipher_);
  // The bytes before the frame are written as they were, so a torn write cannot harm them.
  const std::uint64_t start = offset - last_block_.size();
  const Bytes bytes = last_block_ + frame;
  const std::size_t needed = whole_blocks(bytes.size());
  const bool makes_room = start + needed > file_bytes_ && frame.size() <= kSmallFrameBytes;
  // The room is at most the file's size so far, so that an idle database costs little.
  std::size_t size = needed + (makes_room ? std::min(start, kMostRoomBytes) : 0);
  Status written = write_padded(**file, start, bytes, size);
  if (!written && written.error().code == Errc::no_space && std::exchange(size, needed) > needed)
    written = write_padded(**file, start, bytes, size);
  REGROW_TRY(written);
  REGROW_TRY((*file)->sync());
  file_bytes_ = std::max(file_bytes_, start + size);
  note_written(start, bytes);
  return {};
}

Result<bool> Tail::matches(LsnRange stored, Lsn lsn, ByteView records) const {
  TailReader reader;
  for (LsnRange rest{std::max(lsn, stored.begin), std::min(lsn + records.size(), stored.end)};
       !rest.empty();) {
    REGROW_LET(blocks, reader.read(*this, rest, kSliceBytes));
    REGROW_LET(log, blocks.unpack(database_));
    const ByteView kept = ByteView(log).substr(rest.begin - blocks.lsns.begin, rest.size());
    if (!records.substr(rest.begin - lsn).starts_with(kept)) return false;
    rest.begin = rest.begin + kept.size();
  }
  return true;
}

std::vector<std::string> Tail::release(Lsn sorted_end) {
  std::vector<std::string> paths;
  for (; files_.size() > 1 && files_[1] <= sorted_end; files_.pop_front())
    paths.push_back(path_of(files_.front()));
  return paths;
}

std::string Tail::path_of(Lsn begin) const { return folder_ + "/" + TailName{database_, begin}.text(); }

}  // namespace regrow::archiver
