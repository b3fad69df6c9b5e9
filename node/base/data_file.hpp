#pragma once

// A data file is named regrow-DATABASE-EPOCH-GENERATION.db. Its first 8 KiB hold the file header
// (common/format/file_header.hpp). Page n follows at (n + 1) * 8 KiB.

#include "common/format/file_header.hpp"
#include "node/base/work.hpp"

namespace regrow::node {

inline std::string folder_of(const std::string& path) { return path.substr(0, path.rfind('/')); }
inline Status remove_if_present(Disk& disk, const std::string& path) {
  const Status removed = disk.remove(path);
  return !removed && removed.error().code == Errc::not_found ? Status() : removed;
}
// The data device. A page gets its checksum as it is written here, and is checked as it is read; the checksum
// binds the page to its database and its place (R10). Any error means that the device has failed, but a full
// disk is no error (R9). The device's workers share the object: calls block, and are safe from any thread.
class DataFile {
 public:
  static std::uint64_t offset_of(PageId page) { return (std::uint64_t{page.value} + 1) * kPageBytes; }

  // The header's position is the generation. Creating a file is also the way to probe whether a folder can be
  // written.
  static Result<DataFile> create(Disk& disk, const std::string& folder, const FileHeader& header,
                                 std::uint32_t page_count);
  static Result<DataFile> open(Disk& disk, const std::string& path, const FileHeader& header);

  // Removes the database's files of earlier generations and epochs, as far as it can. Gives the last failure.
  static Status remove_older(Disk& disk, const std::string& folder, const FileHeader& current);

  Generation generation() const { return Generation{header_.position}; }
  DeviceReady description() const { return {generation(), path_, file_->is_direct()}; }

  Result<PagesRead> read(ReadPages request) const;
  Result<PagesWritten> write(WritePages request) const;
  Status sync() const { return file_->sync(); }
  // Looks for damage that no read may come across for a while: the file is gone, replaced, overwritten, or
  // smaller than `least_bytes`. Returns its size.
  Result<std::uint64_t> probe(std::uint64_t least_bytes) const;

 private:
  DataFile(std::shared_ptr<File> file, std::string path, const FileHeader& header)
      : file_(std::move(file)), path_(std::move(path)), header_(header) {}

  std::shared_ptr<File> file_;
  std::string path_;
  FileHeader header_;
};

}  // namespace regrow::node
