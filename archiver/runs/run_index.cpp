#include "archiver/runs/run_index.hpp"

#include <algorithm>

namespace regrow::archiver {
namespace {

// Writes or reads one sorted list of keys, each relative to the previous key.
class KeyCoder {
 public:
  explicit KeyCoder(Lsn run_begin) : run_begin_(run_begin) {}

  void append(Bytes& out, RunKey key) {
    append_varint(out, key.page - page_);
    append_varint(out, key.lsn - run_begin_);
    page_ = key.page;
  }

  RunKey read(ByteReader& in) {
    page_ = page_ + in.varint32();
    return {page_, run_begin_ + in.varint()};
  }

 private:
  Lsn run_begin_;
  PageId page_;
};

// Each item takes at least a byte, so the count is capped by the bytes left. A damaged count then costs
// little memory.
std::size_t read_count(ByteReader& in) {
  const std::uint64_t count = in.varint();
  return std::min<std::uint64_t>(count, in.rest().size());
}

}  // namespace

std::span<const BlockEntry> RunIndex::blocks_of(PageRange pages) const {
  const auto first = std::partition_point(
      blocks.begin(), blocks.end(), [&](const BlockEntry& block) { return block.last_page < pages.begin; });
  // The caller goes through the result anyway, and a second binary search would miss the processor's cache.
  return {first, std::find_if(first, blocks.end(),
                              [&](const BlockEntry& block) { return block.first_page >= pages.end; })};
}

std::span<const RunKey> RunIndex::images_of(PageRange pages) const {
  const auto first = std::partition_point(images.begin(), images.end(),
                                          [&](const RunKey& image) { return image.page < pages.begin; });
  return {first,
          std::find_if(first, images.end(), [&](const RunKey& image) { return image.page >= pages.end; })};
}

std::size_t RunIndex::memory_bytes() const {
  return sizeof *this + blocks.capacity() * sizeof(BlockEntry) + images.capacity() * sizeof(RunKey) +
         filter.bits().size();
}

Bytes encode_run_index(const RunIndex& index, Lsn run_begin) {
  Bytes out;
  append_varint(out, run_begin.value);
  append_varint(out, index.blocks.size());
  KeyCoder block_keys(run_begin);
  for (const BlockEntry& block : index.blocks) {
    append_varint(out, block.size);
    block_keys.append(out, {block.first_page, block.first_lsn});
    block_keys.append(out, {block.last_page, block.last_lsn});
    append_varint(out, block.newest_lsn - run_begin);
  }
  append_varint(out, index.images.size());
  KeyCoder image_keys(run_begin);
  for (const RunKey& image : index.images) image_keys.append(out, image);
  append_sized(out, index.filter.bits());
  return out;
}

Result<RunIndex> decode_run_index(ByteView contents, Lsn run_begin, const Part& part) {
  ByteReader in(contents);
  if (Lsn{in.varint()} != run_begin) return fail(Errc::corrupt, "it has the index of another run");
  RunIndex index;
  index.blocks.resize(read_count(in));
  KeyCoder block_keys(run_begin);
  std::uint64_t offset = part.blocks_at;
  for (BlockEntry& block : index.blocks) {
    const std::uint32_t size = in.varint32();
    const RunKey first = block_keys.read(in);
    const RunKey last = block_keys.read(in);
    block = {offset, first.lsn, last.lsn, run_begin + in.varint(), first.page, last.page, size};
    offset += size;
  }
  index.images.resize(read_count(in));
  KeyCoder image_keys(run_begin);
  for (RunKey& image : index.images) image = image_keys.read(in);
  index.filter = BloomFilter::from_bits(in.sized());
  if (!in.ok() || !in.at_end() || offset != part.index_at)
    return fail(Errc::corrupt, "its index is malformed");
  return index;
}

}  // namespace regrow::archiver
