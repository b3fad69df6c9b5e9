#include "archiver/runs/run_reader.hpp"

#include "archiver/log/limits.hpp"
#include "common/format/block.hpp"

namespace regrow::archiver {
namespace {

constexpr std::uint64_t kReadWindowBytes = 32 * kKiB;

Failure unusable_run(const std::string& name, const Error& error) {
  if (error.code == Errc::unavailable) return Failure(error);
  // To a caller, not_found would mean that the database is unknown.
  return fail(error.code == Errc::not_found ? Errc::gap : error.code,
              "cannot use the run {}: {}; put back a copy of it, restart the archiver and run `regrow backup "
              "verify`, or take a new backup so that it is not needed",
              name, error.message);
}

Result<RunInfo> read_description(FileStore& store, const FileStore::Entry& file) {
  if (file.size < kFileHeaderBytes + kRunFooterBytes) return fail(Errc::corrupt, "it is cut short");
  REGROW_LET(head, store.read(file.name, 0, kFileHeaderBytes));
  REGROW_LET(header, decode_file_header(head, FileKind::run));
  REGROW_LET(footer, store.read(file.name, file.size - kRunFooterBytes, kRunFooterBytes));
  REGROW_LET(run, decode_run_footer(footer, header.identity.database));
  if (run.file_bytes != file.size || run.file_name() != file.name) {
    return fail(Errc::corrupt, "it says that it is {}, of {} bytes", run.file_name(), run.file_bytes);
  }
  return run;
}

}  // namespace

Result<RunInfo> RunReader::describe(FileStore& store, const FileStore::Entry& file) {
  Result<RunInfo> run = read_description(store, file);
  if (!run) return unusable_run(file.name, run.error());
  return run;
}

void RunReader::read_ends_ahead(FileStore& store, const FileStore::Entry& file) {
  const std::uint64_t bytes = std::min<std::uint64_t>(file.size, 4 * kKiB);
  store.read_ahead(file.name, 0, bytes);
  store.read_ahead(file.name, file.size - bytes, bytes);
}

Result<FileHeader> RunReader::header() const {
  REGROW_LET(bytes, read(0, kFileHeaderBytes));
  Result<FileHeader> header = decode_file_header(bytes, FileKind::run);
  if (!header) return unusable(header.error());
  if (header->identity.database != run_.database || header->position != run_.lsns.begin.value) {
    return unusable({Errc::corrupt, "it has the header of another run"});
  }
  return header;
}

Result<RunDirectory> RunReader::directory() const {
  REGROW_TRY(header());
  REGROW_LET(contents, read_contents(run_.directory_at, run_.footer_at()));
  return naming_file(decode_run_directory(contents, run_));
}

Result<RunIndex> RunReader::index(const Part& part) const {
  REGROW_LET(contents, read_contents(part.index_at, part.end));
  return naming_file(decode_run_index(contents, run_.lsns.begin, part));
}

Result<Bytes> RunReader::blocks(std::span<const BlockEntry> entries) const {
  const std::uint64_t begin = entries.front().offset;
  REGROW_LET(bytes, read(begin, entries.back().offset + entries.back().size));
  for (const BlockEntry& entry : entries) {
    const Status verified =
        verify_block(ByteView(bytes).substr(entry.offset - begin, entry.size), run_.database);
    if (!verified) return unusable(verified.error());
  }
  return std::move(bytes);
}

// A restore soon wants the neighbours of these blocks, and a disk reads a window for not much more than one
// block. A read of more than a window is likely a pass's, which goes on as far again. A bucket's cache has
// larger blocks of its own.
void RunReader::read_ahead(std::span<const BlockEntry> entries) const {
  std::uint64_t begin = entries.front().offset;
  std::uint64_t end = entries.back().offset + entries.back().size;
  if (!store_.is_remote()) {
    if (end - begin > kReadWindowBytes) end += end - begin;
    begin -= begin % kReadWindowBytes;
    end = std::min((end + kReadWindowBytes - 1) / kReadWindowBytes * kReadWindowBytes, run_.file_bytes);
  }
  if (begin < end) store_.read_ahead(run_.file_name(), begin, end - begin);
}

void RunReader::read_indexes_ahead(std::span<const Part> parts) const {
  const std::string name = run_.file_name();
  for (const Part& part : parts) store_.read_ahead(name, part.index_at, part.end - part.index_at);
}

Result<std::vector<EventBlockEntry>> RunReader::event_index(const Chapter& chapter) const {
  REGROW_LET(contents, read_contents(chapter.index_at, chapter.ranges_at));
  return naming_file(decode_event_index(contents, chapter));
}

Result<std::vector<ChangedRange>> RunReader::changed_ranges(const Chapter& chapter) const {
  REGROW_LET(contents, read_contents(chapter.ranges_at, chapter.end));
  return naming_file(decode_changed_ranges(contents, chapter.lsns.begin));
}

Result<LogState> RunReader::state_at_end() const {
  REGROW_LET(listed, directory());
  REGROW_LET(entries, event_index(listed.chapters.back()));
  REGROW_LET(contents, event_block(entries.back()));
  REGROW_LET(point, naming_file(last_point(contents, Lsn::max())));
  return std::move(point.state);
}

Result<Bytes> RunReader::stored_blocks(std::uint64_t begin, std::uint64_t end, std::size_t most_bytes) const {
  REGROW_LET(bytes, read(begin, std::min(end, begin + std::max(most_bytes, kBlockHeaderBytes))));
  REGROW_LET(first_size, naming_file(block_size(bytes)));
  if (first_size > std::min(end - begin, kBlockHeaderBytes + kMaxBlockContentBytes)) {
    return unusable({Errc::corrupt, "a block is damaged"});
  }
  if (first_size > bytes.size()) {
    REGROW_LET(rest, read(begin + bytes.size(), begin + first_size));
    bytes += rest;
  }
  ByteView rest = bytes;
  for (Result<std::size_t> size = first_size; size && *size <= rest.size(); size = block_size(rest)) {
    REGROW_TRY(naming_file(verify_block(rest.substr(0, *size), run_.database)));
    rest.remove_prefix(*size);
  }
  bytes.resize(bytes.size() - rest.size());
  return std::move(bytes);
}

Result<std::uint64_t> RunReader::verify_from(std::uint64_t offset, std::size_t most_bytes) const {
  if (offset == 0) {
    REGROW_TRY(check_nothing_follows());
    REGROW_TRY(directory());
    offset = kFileHeaderBytes;
  }
  REGROW_LET(stored, stored_blocks(offset, run_.footer_at(), most_bytes));
  if (offset + stored.size() < run_.footer_at()) return offset + stored.size();
  REGROW_LET(footer, read(run_.footer_at(), run_.file_bytes));
  if (footer != encode_run_footer(run_)) return unusable({Errc::corrupt, "its footer is damaged"});
  REGROW_TRY(check_nothing_follows());
  return run_.file_bytes;
}

Status RunReader::verify() const {
  for (std::uint64_t offset = 0; offset < run_.file_bytes;) {
    REGROW_LET(reached, verify_from(offset, kVerifyStepBytes));
    offset = reached;
  }
  return {};
}

// Checks the file's length by a read that must fail. A failed read also makes the store open the file anew,
// so later reads see a copy that an operator has put back.
Status RunReader::check_nothing_follows() const {
  const Result<Bytes> beyond = store_.read(run_.file_name(), run_.file_bytes, 1);
  if (beyond) return unusable({Errc::corrupt, "it is too long"});
  return beyond.error().code == Errc::corrupt ? Status() : unusable(beyond.error());
}

Result<Bytes> RunReader::read(std::uint64_t begin, std::uint64_t end) const {
  Result<Bytes> bytes = store_.read(run_.file_name(), begin, end - begin);
  if (!bytes) return unusable(bytes.error());
  return bytes;
}

Result<Bytes> RunReader::read_contents(std::uint64_t begin, std::uint64_t end) const {
  REGROW_LET(block, read(begin, end));
  Bytes scratch;
  const Result<ByteView> contents = open_block(block, run_.database, scratch);
  if (!contents) return unusable(contents.error());
  return Bytes(*contents);
}

Failure RunReader::unusable(const Error& error) const {
  return unusable_run(run_.file_name(), blame(store_, run_.file_name(), error));
}

}  // namespace regrow::archiver
