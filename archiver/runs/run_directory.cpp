#include "archiver/runs/run_directory.hpp"

#include <algorithm>

#include "common/format/file_header.hpp"

namespace regrow::archiver {
namespace {

// Adds up stored sizes to give positions. The sum saturates, so a damaged size cannot make it wrap.
class Position {
 public:
  explicit Position(std::uint64_t start) : value_(start) {}

  std::uint64_t value() const { return value_; }
  std::uint64_t pass(ByteReader& in) { return value_ += std::min(in.varint(), UINT64_MAX - value_); }

 private:
  std::uint64_t value_;
};

}  // namespace

std::span<const Part> RunDirectory::parts_of(PageRange pages) const {
  const auto first = std::partition_point(parts.begin(), parts.end(),
                                          [&](const Part& part) { return part.last_page < pages.begin; });
  return {first, std::partition_point(first, parts.end(),
                                      [&](const Part& part) { return part.first_page < pages.end; })};
}

std::size_t RunDirectory::memory_bytes() const {
  return sizeof *this + parts.capacity() * sizeof(Part) + chapters.capacity() * sizeof(Chapter);
}

Bytes encode_run_directory(const RunDirectory& directory, Lsn run_begin) {
  Bytes out;
  append_varint(out, run_begin.value);
  append_varint(out, directory.parts.size());
  for (const Part& part : directory.parts) {
    append_varint(out, part.index_at - part.blocks_at);
    append_varint(out, part.end - part.index_at);
    append_varint(out, part.first_page.value);
    append_varint(out, part.last_page.value);
    append_varint(out, part.newest_lsn - run_begin);
  }
  for (const Chapter& chapter : directory.chapters) {
    append_varint(out, chapter.lsns.size());
    append_varint(out, chapter.index_at - chapter.blocks_at);
    append_varint(out, chapter.ranges_at - chapter.index_at);
    append_varint(out, chapter.end - chapter.ranges_at);
    append_event_summary(out, chapter.summary);
  }
  return out;
}

Result<RunDirectory> decode_run_directory(ByteView contents, const RunInfo& run) {
  ByteReader in(contents);
  Position lsn(in.varint());
  if (Lsn{lsn.value()} != run.lsns.begin) return fail(Errc::corrupt, "it has the directory of another run");
  RunDirectory directory;
  Position at(kFileHeaderBytes);
  for (std::uint64_t count = in.varint(); count > 0 && in.ok(); --count) {
    directory.parts.push_back({at.value(), at.pass(in), at.pass(in), PageId{in.varint32()},
                               PageId{in.varint32()}, run.lsns.begin + in.varint()});
  }
  const bool parts_fit = at.value() == run.chapters_at;
  while (in.ok() && !in.at_end()) {
    directory.chapters.push_back({{Lsn{lsn.value()}, Lsn{lsn.pass(in)}},
                                  at.value(),
                                  at.pass(in),
                                  at.pass(in),
                                  at.pass(in),
                                  read_event_summary(in)});
  }
  if (!in.ok() || !parts_fit || at.value() != run.directory_at || Lsn{lsn.value()} != run.lsns.end ||
      directory.chapters.size() != run.chapters) {
    return fail(Errc::corrupt, "its directory is malformed");
  }
  return directory;
}

Bytes encode_event_index(std::span<const EventBlockEntry> blocks) {
  REGROW_ASSERT(!blocks.empty());
  Bytes out;
  append_varint(out, blocks.front().lsns.begin.value);
  for (const EventBlockEntry& block : blocks) {
    append_varint(out, block.lsns.size());
    append_varint(out, block.end - block.offset);
    append_event_summary(out, block.summary);
  }
  return out;
}

Result<std::vector<EventBlockEntry>> decode_event_index(ByteView contents, const Chapter& chapter) {
  ByteReader in(contents);
  Position lsn(in.varint());
  Position at(chapter.blocks_at);
  std::vector<EventBlockEntry> blocks;
  do {
    blocks.push_back(
        {{Lsn{lsn.value()}, Lsn{lsn.pass(in)}}, at.value(), at.pass(in), read_event_summary(in)});
  } while (in.ok() && !in.at_end());
  if (!in.ok() || at.value() != chapter.index_at ||
      LsnRange{blocks.front().lsns.begin, blocks.back().lsns.end} != chapter.lsns) {
    return fail(Errc::corrupt, "its index of commits is malformed");
  }
  return blocks;
}

}  // namespace regrow::archiver
