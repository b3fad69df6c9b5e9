#include "archiver/merge/merge.hpp"

#include "archiver/runs/run_registry.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::archiver {
namespace {

constexpr std::size_t kReadBytes = 128 * kKiB;

}  // namespace

// Reads one input from start to end: its page records, and then its chapters.
class Merge::Input {
 public:
  struct Record {
    RunKey key;
    bool is_image = false;
    ByteView encoded;
  };

  Input(FileStore& store, const RunInfo& run) : run_(run), reader_(store, run), copied_(run.chapters_at) {}

  const RunInfo& run() const { return run_; }

  Status open() {
    REGROW_LET(directory, reader_.directory());
    directory_ = std::move(directory);
    return {};
  }

  // Null at the end of a block. The record is valid until the next block is loaded.
  const Record* record() const { return next_record_ < records_.size() ? &records_[next_record_] : nullptr; }
  void pass_record() { ++next_record_; }

  // Gives the block's stored size, or 0 if there are no more blocks.
  Result<std::size_t> load_block() {
    records_.clear();
    next_record_ = 0;
    while (next_block_ == index_.blocks.size()) {
      if (next_part_ == directory_.parts.size()) return 0;
      REGROW_LET(index, reader_.index(directory_.parts[next_part_++]));
      index_ = std::move(index);
      next_block_ = 0;
    }
    if (unread_.empty()) REGROW_TRY(read_ahead());
    const ByteView block = unread_.substr(0, index_.blocks[next_block_++].size);
    unread_.remove_prefix(block.size());
    REGROW_LET(contents, reader_.naming_file(open_block(block, run_.database, scratch_)));
    REGROW_TRY(reader_.naming_file(for_each_run_record(contents, [&](const LogRecord& record) {
      records_.push_back({{record.page, record.lsn}, record.type == RecordType::page_image, record.encoded});
    })));
    if (records_.empty()) return reader_.naming_file<std::size_t>(fail(Errc::corrupt, "a block is empty"));
    return block.size();
  }

  bool has_chapters() const { return next_chapter_ < directory_.chapters.size(); }
  // The chapter that read_chapter is about to begin, or null if it is in the middle of one.
  const Chapter* chapter_that_begins() const {
    const Chapter& chapter = directory_.chapters[next_chapter_];
    return copied_ == chapter.blocks_at ? &chapter : nullptr;
  }

  Result<Bytes> read_chapter() {
    const std::uint64_t end = directory_.chapters[next_chapter_].end;
    REGROW_LET(stored, reader_.stored_blocks(copied_, end, kReadBytes));
    copied_ += stored.size();
    if (copied_ == end) ++next_chapter_;
    return std::move(stored);
  }

 private:
  Status read_ahead() {
    std::size_t count = 0;
    for (std::size_t bytes = 0; bytes < kReadBytes && next_block_ + count < index_.blocks.size(); ++count) {
      bytes += index_.blocks[next_block_ + count].size;
    }
    REGROW_LET(stored, reader_.blocks(std::span(index_.blocks).subspan(next_block_, count)));
    unread_ = stored_ = std::move(stored);
    return {};
  }

  RunInfo run_;
  RunReader reader_;
  RunDirectory directory_;
  std::size_t next_part_ = 0;
  RunIndex index_;
  std::size_t next_block_ = 0;
  Bytes stored_;
  ByteView unread_;
  Bytes scratch_;
  std::vector<Record> records_;
  std::size_t next_record_ = 0;
  std::size_t next_chapter_ = 0;
  std::uint64_t copied_;
};

Merge::Merge(const ArchiveFolder& folder, MergeJob job, std::size_t part_blocks)
    : folder_(folder), job_(std::move(job)), part_blocks_(part_blocks) {
  REGROW_ASSERT(!job_.inputs.empty());
}

Merge::~Merge() = default;

Result<std::optional<RunInfo>> Merge::step(std::size_t bytes) {
  const std::uint64_t until = bytes_read_ + std::min<std::uint64_t>(bytes, UINT64_MAX - bytes_read_);
  if (!writer_) REGROW_TRY(begin());
  REGROW_TRY(merge_pages(until));
  if (has_all_pages_) REGROW_TRY(copy_chapters(until));
  if (copied_inputs_ < inputs_.size()) return std::nullopt;
  REGROW_LET(run, finish());
  return run;
}

Status Merge::begin() {
  std::uint64_t bytes = 0;
  for (const RunInfo& run : job_.inputs) bytes += run.file_bytes;
  // Leave as much room again as the merged run takes, because appends need the disk more than a merge does.
  if (folder_.disk.describe(folder_.path).value_or(FolderFacts()).free_bytes < 2 * bytes) {
    return fail(Errc::no_space, "{} has too little room for a run of {} bytes; free some space", folder_.path,
                bytes);
  }
  for (const RunInfo& run : job_.inputs) {
    Input& input = *inputs_.emplace_back(std::make_unique<Input>(*folder_.store, run));
    REGROW_TRY(noting_damage(input.run(), damaged_run_, input.open()));
    REGROW_LET(size, noting_damage(input.run(), damaged_run_, input.load_block()));
    bytes_read_ += size;
  }
  REGROW_LET(draft, folder_.store->create(RunInfo{job_.identity.database, job_.lsns()}.file_name()));
  draft_ = std::move(draft);
  writer_.emplace(*draft_, job_.identity, job_.origin, job_.lsns(), part_blocks_);
  return {};
}

// The inputs' LSNs are disjoint, so the oldest input that has the lowest page has the next records.
Status Merge::merge_pages(std::uint64_t until) {
  while (!has_all_pages_ && bytes_read_ < until) {
    Input* next = nullptr;
    for (const auto& input : inputs_) {
      if (input->record() != nullptr &&
          (next == nullptr || input->record()->key.page < next->record()->key.page)) {
        next = input.get();
      }
    }
    has_all_pages_ = next == nullptr;
    if (has_all_pages_) break;
    for (const PageId page = next->record()->key.page;
         next->record() != nullptr && next->record()->key.page == page; next->pass_record()) {
      const Input::Record& record = *next->record();
      REGROW_TRY(writer_->add_page_record(record.key, record.is_image, record.encoded));
    }
    if (next->record() != nullptr) continue;
    REGROW_LET(size, noting_damage(next->run(), damaged_run_, next->load_block()));
    bytes_read_ += size;
  }
  return {};
}

Status Merge::copy_chapters(std::uint64_t until) {
  while (copied_inputs_ < inputs_.size() && bytes_read_ < until) {
    Input& input = *inputs_[copied_inputs_];
    if (const Chapter* chapter = input.chapter_that_begins()) REGROW_TRY(writer_->begin_copy(*chapter));
    REGROW_LET(stored, noting_damage(input.run(), damaged_run_, input.read_chapter()));
    REGROW_TRY(writer_->copy(stored));
    bytes_read_ += stored.size();
    if (!input.has_chapters()) ++copied_inputs_;
  }
  return {};
}

Result<RunInfo> Merge::finish() {
  Result<RunInfo> run = writer_->finish();
  if (!run) {
    // The file may have been renamed before the failure. If this removal fails too, start-up removes the
    // file.
    static_cast<void>(folder_.store->remove(RunInfo{job_.identity.database, job_.lsns()}.file_name()));
    return run;
  }
  // R6: the file describes itself, so the merge has succeeded even if the registry cannot be written.
  if (const Status registered = register_run(*folder_.metadata, *run, job_.inputs); !registered) {
    log::warning("{} is registered at the next start: {}", run->file_name(), registered.error().message);
  }
  return run;
}

}  // namespace regrow::archiver
