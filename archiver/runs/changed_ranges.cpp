#include "archiver/runs/changed_ranges.hpp"

#include <algorithm>

namespace regrow::archiver {

void note_change(std::vector<ChangedRange>& ranges, PageId page, Lsn lsn) {
  REGROW_ASSERT(ranges.empty() || ranges.back().number <= range_of(page));
  if (ranges.empty() || ranges.back().number != range_of(page))
    ranges.push_back({range_of(page), {lsn, lsn}});
  LsnRange& lsns = ranges.back().lsns;
  lsns = {std::min(lsns.begin, lsn), std::max(lsns.end, lsn + 1)};
}

Bytes encode_changed_ranges(const std::vector<ChangedRange>& ranges, Lsn chapter_begin) {
  Bytes out;
  append_varint(out, chapter_begin.value);
  std::uint32_t before = 0;
  for (const ChangedRange& range : ranges) {
    append_varint(out, range.number - std::exchange(before, range.number));
    append_varint(out, range.lsns.begin - chapter_begin);
    append_varint(out, range.lsns.size() - 1);
  }
  return out;
}

Result<std::vector<ChangedRange>> decode_changed_ranges(ByteView contents, Lsn chapter_begin) {
  ByteReader in(contents);
  bool is_sound = Lsn{in.varint()} == chapter_begin;
  std::vector<ChangedRange> ranges;
  for (std::uint64_t number = 0; is_sound && in.ok() && !in.at_end();) {
    number += in.varint32();
    is_sound = number <= range_of(PageId::max());
    const Lsn oldest = chapter_begin + in.varint();
    ranges.push_back({static_cast<std::uint32_t>(number), {oldest, oldest + in.varint() + 1}});
  }
  if (!is_sound || !in.ok()) return fail(Errc::corrupt, "its list of changed pages is malformed");
  return ranges;
}

}  // namespace regrow::archiver
