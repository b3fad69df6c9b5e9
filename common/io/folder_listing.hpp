#pragma once

#include <algorithm>

#include "common/io/file_store.hpp"

namespace regrow {

// One listing of a folder, to tell which files are certainly gone. After any other error than not_found, no
// file counts as gone (R12). If `store` is remote, it is asked in place of the folder. The disk and the store
// must outlive the listing.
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
