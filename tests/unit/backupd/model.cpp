#include "tests/unit/backupd/model.hpp"

#include <algorithm>

#include "common/format/page.hpp"
#include "tests/support/results.hpp"

namespace regrow::backupd {

Model::Model(Identity identity, std::uint64_t seed, std::uint32_t page_count) : identity_(identity) {
  sim::Random random(seed);
  const Lsn start{1000 + random.below(1000)};
  Lsn now = start;
  pages_.resize(page_count * kPageBytes);
  for (std::uint32_t id = 0; id < page_count; ++id) {
    if (id % kBackupRangePages == 0) {
      now = now + 1 + random.below(100);
      min_lsns_.push_back(now);
    }
    const Page page(pages_.data() + id * kPageBytes);
    const std::size_t noise = random.one_in(4) ? kPageBytes : 8 + random.below(kPageBytes / 8);
    for (std::size_t at = 0; at + 8 <= noise; at += 8) regrow::store(page.data() + at, random.next());
    page.set_id(PageId{id});
    page.set_lsn(Lsn{random.below(now.value)});
  }
  finish_ = {UploadId{random.next()}, page_count, start, now + 1, Lsn{start.value - 10}};
}

PageRange Model::random_pages(sim::Random& random) const {
  const PageId first{static_cast<std::uint32_t>(random.below(page_count() + 10))};
  return {first, first + 1 + random.below(random.one_in(8) ? kMaxFetchPages : 3)};
}

StorePages Model::store(std::uint32_t range) const {
  const PageId first{range * kBackupRangePages};
  const ByteView bytes = ByteView(pages_).substr(first.value * kPageBytes, kBackupRangePages * kPageBytes);
  return StorePages{finish_.upload, first, min_lsns_.at(range), bytes}.sealed(identity_.database);
}

Lsn Model::min_lsn_of(PageRange asked) const {
  return asked.end.value > page_count() ? finish_.min_lsn : min_lsns_.at(range_of(asked.begin));
}

bool Model::matches(const Images& images, PageRange asked) const {
  Bytes found;
  Bytes scratch;
  for (const Bytes& extent : images.extents) {
    for (ByteReader in(extent); !in.at_end();) {
      found +=
          test::must(open_block(in.bytes(test::must(block_size(in.rest()))), identity_.database, scratch));
    }
  }
  Bytes expected;
  if (asked.begin.value < page_count()) {
    expected = pages_.substr(asked.begin.value * kPageBytes, asked.size() * kPageBytes);
  }
  for (std::size_t at = 0; at < expected.size(); at += kPageBytes) expected.replace(at, 8, 8, '\0');
  return found == expected && images.min_lsn == min_lsn_of(asked) && images.page_count == page_count();
}

}  // namespace regrow::backupd
