#pragma once

#include "archiver/folder/archive_folder.hpp"
#include "archiver/runs/run_reader.hpp"
#include "archiver/runs/run_writer.hpp"

namespace regrow::archiver {

// The order for one merge, which ingest posts to the merger. The inputs are in LSN order, and meet exactly
// (R5).
struct MergeJob {
  Identity identity;
  Origin origin;
  std::vector<RunInfo> inputs;

  LsnRange lsns() const { return {inputs.front().lsns.begin, inputs.back().lsns.end}; }
};

// One merge, done in steps. The merger owns it, on its own thread, and the folder must outlive it. It holds a
// few blocks and one part's index of each input in memory. It never changes or removes an input (R7), and if
// it fails or is destroyed early, it leaves no file behind.
class Merge {
 public:
  Merge(const ArchiveFolder& folder, MergeJob job, std::size_t part_blocks = kPartBlocks);
  ~Merge();

  // Goes on until it has read about `bytes` more of the inputs. The last step publishes and registers the
  // run, and gives it. Do not call it again after that, or after a failure.
  Result<std::optional<RunInfo>> step(std::size_t bytes);
  std::uint64_t bytes_read() const { return bytes_read_; }
  // The input that made the merge fail, if that input is missing or damaged.
  const std::optional<RunInfo>& damaged_run() const { return damaged_run_; }

 private:
  class Input;

  Status begin();
  Status merge_pages(std::uint64_t until);
  Status copy_chapters(std::uint64_t until);
  Result<RunInfo> finish();

  const ArchiveFolder& folder_;
  MergeJob job_;
  std::size_t part_blocks_;
  std::unique_ptr<FileStore::Draft> draft_;
  std::optional<RunWriter> writer_;
  std::vector<std::unique_ptr<Input>> inputs_;
  bool has_all_pages_ = false;
  std::size_t copied_inputs_ = 0;
  std::uint64_t bytes_read_ = 0;
  std::optional<RunInfo> damaged_run_;
};

}  // namespace regrow::archiver
