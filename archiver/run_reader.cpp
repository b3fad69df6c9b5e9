#include "archiver/run_reader.hpp"

#include "common/format/block.hpp"
#include "common/format/run_block.hpp"

namespace regrow::archiver {
namespace {

Failure unusable_run(const std::string& name, const Error& error) {
  // To a caller, not_found would mean that the database is unknown.
  return fail(error.code == Errc::not_found ? Errc::gap : error.code,
              "cannot use the run {}: {}; put back a copy of it and restart the archiver, or take a new "
              "backup so that it is not needed",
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

Result<FileHeader> RunReader::header() const {
  REGROW_LET(bytes, read(0, kFileHeaderBytes));
  Result<FileHeader> header = decode_file_header(bytes, FileKind::run);
  if (!header) return unusable(header.error());
  if (header->identity.database != run_.database || header->position != run_.lsns.begin.value) {
    return unusable({Errc::corrupt, "it has the header of another run"});
  }
  return header;
}

Result<RunIndex> RunReader::index() const {
  REGROW_TRY(header());
  REGROW_LET(contents, read_contents(run_.index_at, run_.footer_at()));
  Result<RunIndex> index = decode_run_index(contents, run_);
  if (!index) return unusable(index.error());
  return index;
}

Result<RunReader::States> RunReader::states() const {
  REGROW_LET(contents, read_contents(run_.states_at, run_.index_at));
  ByteReader in(contents);
  States states{read_log_state(in), read_log_state(in)};
  if (!in.ok()) return unusable({Errc::corrupt, "its list of open transactions is malformed"});
  return states;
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

Status RunReader::for_each_event(const std::function<void(const LogRecord&)>& visit) const {
  for (std::uint64_t at = run_.events_at; at < run_.states_at;) {
    REGROW_LET(head, read(at, at + kBlockHeaderBytes));
    REGROW_LET(size, block_size(head));
    REGROW_LET(contents, read_contents(at, std::min(at + size, run_.states_at)));
    if (const Status visited = for_each_run_record(contents, visit); !visited)
      return unusable(visited.error());
    at += size;
  }
  return {};
}

Status RunReader::verify() const {
  REGROW_LET(listed, index());
  for (const BlockEntry& block : listed.blocks) REGROW_TRY(blocks({&block, 1}));
  return {};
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

Failure RunReader::unusable(const Error& error) const { return unusable_run(run_.file_name(), error); }

}  // namespace regrow::archiver
