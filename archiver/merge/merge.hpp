#pragma once

#include "archiver/runs/run_reader.hpp"
#include "archiver/runs/run_writer.hpp"
#include "archiver/tail/archive_folder.hpp"

namespace regrow::archiver {

// Runs that meet, in LSN order, and are to become one. It may go to another thread.
struct MergeJob {
  Identity identity;
  Origin origin;
  std::vector<RunInfo> inputs;

  LsnRange lsns() const { return {inputs.front().lsns.begin, inputs.back().lsns.end}; }
};

// One merge, done in steps. It holds a few blocks and one part's index of each input. It leaves the inputs as
// they are, and if it fails or is destroyed early, it leaves nothing else. For one thread. The folder must
// outlive it.
class Merge {
 public:
  Merge(const ArchiveFolder& folder, MergeJob job, std::size_t part_blocks = kPartBlocks);
  ~Merge();

  // Goes on until it has read about `bytes` more of the inputs. The last step publishes and registers the
  // run, and gives it. After that, or after a failure, there are no more steps.
  Result<std::optional<RunInfo>> step(std::size_t bytes);
  std::uint64_t bytes_read() const { return bytes_read_; }
  // The input that made it fail, if that is missing or damaged.
  const std::optional<RunInfo>& damaged_run() const { return damaged_run_; }

 private:
  class Input;

  Status begin();
  Status merge_pages(std::uint64_t until);
  Status copy_chapters(std::uint64_t until);
  Result<RunInfo> finish();
  template <class T>
  Result<T> noting_damage(const Input& input, Result<T> read);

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
