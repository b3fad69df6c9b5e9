#include "backupd/catalog/garbage.hpp"

#include <algorithm>

#include "backupd/catalog/recovery.hpp"

namespace regrow::backupd {

Status Garbage::sweep(std::size_t most) {
  for (; most > 0 && !names_.empty(); --most) {
    const std::string& name = names_.front();
    if (!name.ends_with(kImageSuffix)) {
      // Start-up would take a record without its file for a loss, so the record goes first. But a full disk
      // may refuse that commit, and only deleting files makes room. So a manifest goes anyway, and its
      // records follow with a later commit.
      if (unerased_.empty() || unerased_.back().key != name) {
        unerased_.push_back({damage_key(name), std::nullopt});
        unerased_.push_back({age_key(name), std::nullopt});
        unerased_.push_back({name, std::nullopt});
      }
      Status erased = records_->commit(unerased_);
      if (erased) unerased_.clear();
      if (!erased && name.ends_with(kRegistrationSuffix)) return erased;
    }
    Status removed = files_->remove(name);
    if (!removed && removed.error().code != Errc::not_found) return removed;
    names_.pop_front();
  }
  return {};
}

bool Garbage::holds(const std::string& name) const {
  return std::find(names_.begin(), names_.end(), name) != names_.end();
}

bool Garbage::holds_manifest() const {
  return std::any_of(names_.begin(), names_.end(),
                     [](const std::string& name) { return name.ends_with(kManifestSuffix); });
}

}  // namespace regrow::backupd
