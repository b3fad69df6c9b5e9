#pragma once

#include "backupd/images/image_reader.hpp"
#include "common/sim/random.hpp"

namespace regrow::backupd {

inline constexpr Identity kFirst{DatabaseId{0xa1}, Epoch{1}};
inline constexpr Identity kSecond{DatabaseId{0xfedcba9876543210}, Epoch{3}};
inline constexpr Origin kForkOfFirst{kFirst.database, Lsn{500}, 7};

inline PageRange pages(std::uint32_t begin, std::uint32_t end) { return {PageId{begin}, PageId{end}}; }

// What a node would upload, and so what a fetch must give back. Pages range from empty to incompressible.
class Model {
 public:
  Model(Identity identity, std::uint64_t seed, std::uint32_t page_count);

  Identity identity() const { return identity_; }
  std::uint32_t page_count() const { return finish_.page_count; }
  std::uint32_t range_count() const { return static_cast<std::uint32_t>(min_lsns_.size()); }
  PageRange all() const { return pages(0, page_count()); }
  // Some reach past the last page.
  PageRange random_pages(sim::Random& random) const;

  // Points into the model.
  StorePages store(std::uint32_t range) const;
  FinishBackup finish() const { return finish_; }

  // Whether these are exactly the blocks that hold the pages, with the right minLSN and page count.
  bool matches(const Images& images, PageRange asked) const;

 private:
  Lsn min_lsn_of(PageRange asked) const;

  Identity identity_;
  Bytes pages_;
  std::vector<Lsn> min_lsns_;
  FinishBackup finish_;
};

template <class T>
bool error_names(const Result<T>& result, std::string_view text) {
  return !result && result.error().message.find(text) != std::string::npos;
}

}  // namespace regrow::backupd
