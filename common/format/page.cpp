#include "common/format/page.hpp"

#include "common/format/checksum.hpp"

namespace regrow {

void Page::seal(DatabaseId database) const { store(bytes_, checksum(view().substr(8), database.value)); }

bool Page::is_sealed(DatabaseId database, PageId expected) const {
  return id() == expected && load<std::uint64_t>(bytes_) == checksum(view().substr(8), database.value);
}

}  // namespace regrow
