#pragma once

#include <memory>
#include <string>
#include <vector>

#include "common/io/disk.hpp"

namespace regrow {

// A flat set of immutable files. Calls block, and are safe from any thread.
class FileStore {
 public:
  struct Entry {
    std::string name;
    std::uint64_t size = 0;
  };

  // A file being written, by one thread. Nobody sees it before publish; destroying it earlier discards it.
  class Draft {
   public:
    virtual ~Draft() = default;
    virtual Status append(ByteView bytes) = 0;
    // Makes it durable under its name, in place of any file of that name.
    virtual Status publish() = 0;
  };

  virtual ~FileStore() = default;

  virtual Result<std::unique_ptr<Draft>> create(const std::string& name) = 0;
  // Exactly these bytes: a missing file gives not_found, and a short one corrupt.
  virtual Result<Bytes> read(const std::string& name, std::uint64_t offset, std::size_t size) = 0;
  // Only advice, which does not wait: these bytes will be read soon. So one thread keeps many reads going.
  virtual void read_ahead(const std::string& /*name*/, std::uint64_t /*offset*/, std::size_t /*size*/) {}
  // The files whose names end in `suffix`, sorted.
  virtual Result<std::vector<Entry>> list(std::string_view suffix) = 0;
  virtual Status remove(const std::string& name) = 0;
};

// The store in a folder of `disk`, which must outlive it. Creates the folder, and removes unpublished drafts.
Result<std::shared_ptr<FileStore>> open_folder_store(Disk& disk, const std::string& folder);

}  // namespace regrow
