#pragma once

#include <algorithm>

#include "common/io/file_store.hpp"

namespace regrow {

// Tells which files of a folder are certainly gone. An error that may pass shows nothing as gone. The disk
// must outlive it, and so must `store`, which is asked instead if it is remote.
class FolderListing {
 public:
  FolderListing(Disk& disk, std::string folder, FileStore* store = nullptr)
      : disk_(disk), folder_(std::move(folder)), store_(store), names_(disk.list(folder_)) {}

  bool is_gone() const { return !names_ && names_.error().code == Errc::not_found; }

  bool lacks(const std::string& name) const {
    if (!names_) return is_gone();
    if (store_ != nullptr && store_->is_remote()) {
      const Result<std::uint64_t> size = store_->size(name);
      return !size && size.error().code == Errc::not_found;
    }
    if (std::binary_search(names_->begin(), names_->end(), name)) return false;
    // A listing may miss a name while a rename replaces its file.
    const Result<std::shared_ptr<File>> file = disk_.open(folder_ + "/" + name, {.read_only = true});
    return !file && file.error().code == Errc::not_found;
  }

 private:
  Disk& disk_;
  std::string folder_;
  FileStore* store_;
  Result<std::vector<std::string>> names_;
};

}  // namespace regrow
