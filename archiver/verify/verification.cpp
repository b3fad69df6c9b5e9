#include "archiver/verify/verification.hpp"

#include "archiver/runs/run_reader.hpp"
#include "common/format/checksum.hpp"

namespace regrow::archiver {
namespace {

// All log below `lsn` has been checked, and so has the next run up to `offset`. The checksum ties the offset
// to that run, and to whether the run counted as damaged. So only a pass that began after the damage was
// found can clear the damage.
struct Cursor {
  Lsn lsn;
  std::uint64_t offset = 0;
  std::uint64_t run_checksum = 0;
};

std::uint64_t cursor_checksum(const Stretch& stretch, std::uint64_t offset) {
  return checksum(encode_run_footer(*stretch.run), offset) ^ (stretch.is_damaged() ? 1 : 0);
}

std::string consequence(LsnRange lost) {
  return fmt::format(". Until then no point from LSN {} on can be restored from a backup older than LSN {}",
                     lost.begin.value, lost.end.value);
}

// Checks some of a run, and gives the offset that it reached. After a problem it gives the file's size, to
// skip the rest.
Result<std::uint64_t> check_run(FileStore& store, const Stretch& stretch, std::uint64_t offset,
                                std::size_t bytes, VerifyStep& step) {
  const RunInfo& run = *stretch.run;
  const Result<std::uint64_t> reached = RunReader(store, run).verify_from(offset, bytes);
  if (!reached && reached.error().code == Errc::unavailable) return Failure(reached.error());
  if (!reached) {
    step.problems.push_back(reached.error().message + consequence(run.lsns));
    if (!stretch.is_damaged()) step.failed.push_back({run, reached.error()});
  } else if (*reached == run.file_bytes && stretch.is_damaged()) {
    step.healed.push_back(run);
  }
  return reached.value_or(run.file_bytes);
}

}  // namespace

Result<VerifyStep> verify_step(FileStore& store, const Lineage& lineage, ByteView cursor,
                               std::size_t step_bytes) {
  if (!cursor.empty() && cursor.size() != sizeof(Cursor)) {
    return fail(Errc::invalid_argument, "that is no cursor of a verification; begin again with an empty one");
  }
  const auto from = ByteReader(cursor).fixed<Cursor>();
  const std::vector<Stretch> stretches = stretches_of(lineage);
  VerifyStep step;
  for (const Stretch& stretch : stretches)
    step.total_bytes += stretch.run != nullptr ? stretch.run->file_bytes : 0;

  Lsn reached = stretches.front().archive->began;
  for (const Stretch& stretch : stretches) {
    // As in the status, log from before an archive began anew does not count as a hole.
    const LsnRange hole{std::max(reached, stretch.archive->began), stretch.lsns.begin};
    if (!hole.empty() && (cursor.empty() || hole.end > from.lsn)) {
      step.problems.push_back(lost_log_text(hole) + consequence(hole));
    }
    reached = stretch.lsns.end;
    if (stretch.run == nullptr || stretch.lsns.end <= from.lsn) continue;

    const bool resumes =
        from.offset < stretch.run->footer_at() && from.run_checksum == cursor_checksum(stretch, from.offset);
    std::uint64_t offset = resumes ? from.offset : 0;
    while (offset < stretch.run->file_bytes && step.bytes < step_bytes && step.files < kMaxVerifyStepRuns) {
      REGROW_LET(next, check_run(store, stretch, offset, step_bytes - step.bytes, step));
      step.bytes += next - std::exchange(offset, next);
    }
    if (offset < stretch.run->file_bytes) {
      append_fixed(step.cursor, Cursor{stretch.lsns.begin, offset, cursor_checksum(stretch, offset)});
      break;
    }
    ++step.files;
  }
  return step;
}

}  // namespace regrow::archiver
