#include "common/store/encrypted_store.hpp"

#include <algorithm>

namespace regrow {
namespace {

constexpr std::uint64_t kSealedBlockBytes = kEncryptedBlockBytes + Cipher::kOverheadBytes;

std::uint64_t blocks_in(std::uint64_t stored_bytes) {
  return (stored_bytes + kSealedBlockBytes - 1) / kSealedBlockBytes;
}

std::uint64_t content_bytes(std::uint64_t stored_bytes) {
  return stored_bytes - std::min(stored_bytes, blocks_in(stored_bytes) * Cipher::kOverheadBytes);
}

Bytes place_of(const std::string& name, std::uint64_t block, bool is_last) {
  Bytes place;
  append_fixed(place, block);
  place.push_back(is_last ? 1 : 0);
  return place + name;
}

// The stored blocks that hold a range of a file's contents.
struct Extent {
  std::uint64_t first_block = 0;
  std::uint64_t file_blocks = 0;
  std::size_t stored_bytes = 0;

  std::uint64_t offset() const { return first_block * kSealedBlockBytes; }
};

Result<Bytes> open_blocks(const Cipher& cipher, const std::string& name, const Extent& extent,
                          ByteView stored) {
  Bytes contents;
  contents.reserve(stored.size());
  std::uint64_t block = extent.first_block;
  for (std::size_t at = 0; at < stored.size(); at += kSealedBlockBytes, ++block) {
    if (cipher.open(contents, stored.substr(at, kSealedBlockBytes),
                    place_of(name, block, block + 1 == extent.file_blocks)))
      continue;
    return fail(Errc::corrupt, "block {} of {} does not decrypt, so it was damaged or tampered with", block,
                name);
  }
  return contents;
}

// Seals a file's blocks as they fill, and passes them on to the inner store's draft.
class EncryptedDraft final : public FileStore::Draft {
 public:
  EncryptedDraft(std::unique_ptr<Draft> inner, std::shared_ptr<const Cipher> cipher, std::string name)
      : inner_(std::move(inner)), cipher_(std::move(cipher)), name_(std::move(name)) {}

  // A full block waits until a byte after it shows that it is not the last.
  Status append(ByteView bytes) override {
    sealed_.clear();
    while (open_.size() + bytes.size() > kEncryptedBlockBytes) {
      const ByteView part = bytes.substr(0, kEncryptedBlockBytes - open_.size());
      bytes.remove_prefix(part.size());
      seal(open_.empty() ? part : ByteView(open_.append(part)), false);
      open_.clear();
    }
    open_.append(bytes);
    return inner_->append(sealed_);
  }

  Status publish() override {
    sealed_.clear();
    seal(open_, true);
    REGROW_TRY(inner_->append(sealed_));
    return inner_->publish();
  }

 private:
  void seal(ByteView block, bool is_last) {
    cipher_->seal(sealed_, block, place_of(name_, blocks_++, is_last));
  }

  std::unique_ptr<Draft> inner_;
  std::shared_ptr<const Cipher> cipher_;
  std::string name_;
  Bytes open_;
  Bytes sealed_;  // A member only to keep its memory.
  std::uint64_t blocks_ = 0;
};

// Wraps another store, and encrypts all its files. It keeps no state for any file.
class EncryptedStore final : public FileStore {
 public:
  EncryptedStore(std::shared_ptr<FileStore> inner, std::shared_ptr<const Cipher> cipher)
      : inner_(std::move(inner)), cipher_(std::move(cipher)) {
    if (FileStore* const past = &inner_->uncached(); past != inner_.get())
      uncached_ = std::make_unique<EncryptedStore>(std::shared_ptr<FileStore>(inner_, past), cipher_);
  }

  Result<std::unique_ptr<Draft>> create(const std::string& name) override {
    REGROW_LET(draft, inner_->create(name));
    return std::make_unique<EncryptedDraft>(std::move(draft), cipher_, name);
  }

  Result<Bytes> read(const std::string& name, std::uint64_t offset, std::size_t size) override {
    Result<Bytes> bytes = read_once(name, offset, size);
    if (bytes || bytes.error().code != Errc::corrupt || !inner_->distrust(name)) return bytes;
    return read_once(name, offset, size);
  }

  void read_ahead(const std::string& name, std::uint64_t offset, std::size_t size) override {
    if (const Result<Extent> extent = locate(name, offset, size))
      inner_->read_ahead(name, extent->offset(), extent->stored_bytes);
  }

  void prefetch(const std::string& name, std::uint64_t offset, std::size_t size) override {
    if (const Result<Extent> extent = locate(name, offset, size))
      inner_->prefetch(name, extent->offset(), extent->stored_bytes);
  }

  Result<std::uint64_t> size(const std::string& name) override {
    return inner_->size(name).map(content_bytes);
  }

  Result<std::vector<Entry>> list(std::string_view suffix) override {
    REGROW_LET(entries, inner_->list(suffix));
    for (Entry& entry : entries) entry.size = content_bytes(entry.size);
    return std::move(entries);
  }

  Status remove(const std::string& name) override { return inner_->remove(name); }
  FileStore& uncached() override { return uncached_ ? *uncached_ : *this; }
  bool distrust(const std::string& name) override { return inner_->distrust(name); }
  bool is_behind(std::string_view suffix) override { return inner_->is_behind(suffix); }

 private:
  Result<Extent> locate(const std::string& name, std::uint64_t offset, std::size_t size) {
    REGROW_LET(stored, inner_->size(name));
    if (offset > content_bytes(stored) || size > content_bytes(stored) - offset)
      return fail(Errc::corrupt, "{} is too short: it does not have {} bytes at offset {}", name, size,
                  offset);
    Extent extent{offset / kEncryptedBlockBytes, blocks_in(stored)};
    const std::uint64_t end_block = (offset + size + kEncryptedBlockBytes - 1) / kEncryptedBlockBytes;
    extent.stored_bytes = std::min(stored, end_block * kSealedBlockBytes) - extent.offset();
    return extent;
  }

  Result<Bytes> read_once(const std::string& name, std::uint64_t offset, std::size_t size) {
    REGROW_LET(extent, locate(name, offset, size));
    REGROW_LET(stored, inner_->read(name, extent.offset(), extent.stored_bytes));
    REGROW_LET(contents, open_blocks(*cipher_, name, extent, stored));
    contents.erase(0, offset % kEncryptedBlockBytes);
    contents.resize(size);
    return std::move(contents);
  }

  std::shared_ptr<FileStore> inner_;
  std::shared_ptr<const Cipher> cipher_;
  std::unique_ptr<EncryptedStore> uncached_;  // Null if `inner_` keeps no copies.
};

}  // namespace

std::shared_ptr<FileStore> make_encrypted_store(std::shared_ptr<FileStore> inner,
                                                std::shared_ptr<const Cipher> cipher) {
  return std::make_shared<EncryptedStore>(std::move(inner), std::move(cipher));
}

Result<Bytes> decrypt_file(const Cipher& cipher, const std::string& name, ByteView stored) {
  return open_blocks(cipher, name, {0, blocks_in(stored.size())}, stored);
}

}  // namespace regrow
