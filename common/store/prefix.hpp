#pragma once

// What one daemon keeps in the bucket, under PREFIX/archive/ or PREFIX/backup/:
//
//   epoch              the claim of its owner
//   EPOCH/SERIAL-NAME  a file. Of several with one name, the highest epoch and then serial counts.
//   EPOCH/inherited    the keys, from EPOCH/ on, of the earlier epochs' files that the owner took over
//   NAME               a hint (common/store/hint.hpp), to which nothing below applies
//
// `epoch` and `inherited` are lines of text: "regrow VERSION", their contents, and the checksum of all that
// in hexadecimal. A claim is the epoch and a random token, each in hexadecimal, and then any of the words
// "encrypted" and "probed".
//
// Each start of a daemon replaces the claim with a claim of the next epoch, on the condition that the claim
// has not changed meanwhile. The daemon then writes `inherited`, and after that only files of its own epoch.
// It checks the claim before each change, and counts an upload only if the claim still stands afterwards. So
// a successor sees every upload that the daemon counted, and an upload that was under way when the daemon was
// replaced is in nobody's inheritance (R13). An owner whose removals are refused begins an epoch in the same
// way, and leaves those files out of its inheritance.

#include <memory>
#include <optional>

#include "common/io/bucket.hpp"

namespace regrow {

// A daemon's ownership of its prefix. This epoch counts the daemon's starts, and is not the database's epoch.
struct Claim {
  std::uint64_t epoch = 0;
  std::uint64_t token = 0;
  friend bool operator==(const Claim&, const Claim&) = default;
};

// One version of a file. Its owner never uses a serial twice.
struct StoredFile {
  std::uint64_t epoch = 0;  // 0 until it is uploaded.
  std::uint64_t serial = 0;
  std::string name;
  std::uint64_t size = 0;

  std::string local_name() const { return fmt::format("{:010}-{}", serial, name); }
  std::string key() const { return fmt::format("{:08}/{}", epoch, local_name()); }
  friend bool operator==(const StoredFile&, const StoredFile&) = default;
};

// One daemon's part of the bucket, in the layout above. It keeps no state of its own, so it is cheap to copy,
// and safe from any thread.
class Prefix {
 public:
  // The claim as the bucket has it, with the object's version for a conditional write.
  struct StoredClaim {
    Claim claim;
    std::string version;
    bool is_encrypted = false;  // Its owner encrypts its files.
  };

  struct Listing {
    std::vector<StoredFile> files;  // By epoch, and then by serial.
    std::vector<std::uint64_t> inheritances;

    std::uint64_t last_epoch() const;
  };

  // `folder` ends in a slash.
  Prefix(std::shared_ptr<Bucket> bucket, const std::string& url, const std::string& folder)
      : bucket_(std::move(bucket)), folder_(folder), url_(url + folder) {}

  Prefix sibling(const std::string& folder) const {
    return {bucket_, url_.substr(0, url_.size() - folder_.size()), folder};
  }
  Bucket& bucket() const { return *bucket_; }
  const std::string& url() const { return url_; }
  std::string key_of(const StoredFile& file) const { return folder_ + file.key(); }
  std::string hint_key(const std::string& name) const { return folder_ + name; }
  std::string inheritance_key(std::uint64_t epoch) const;

  Result<std::optional<StoredClaim>> read_claim() const;
  // Gives wrong_identity if the claim is no longer `last`.
  Status replace_claim(const std::optional<StoredClaim>& last, const Claim& next, bool is_encrypted) const;
  // Call it just after a first claim. It tries the server's features that only later starts and a comeback
  // need. So a server that is unfit is refused while nothing depends on it yet.
  Status probe(const Claim& mine) const;
  // Succeeds if `mine` still stands. Gives wrong_identity only if another daemon has replaced the claim.
  Status check_claim(const Claim& mine) const;

  // Objects whose keys do not fit the layout are left out.
  Result<Listing> list() const;
  // The files that the last owner had, one for each name.
  Result<std::vector<StoredFile>> current_files(const Listing& listing) const;
  Result<std::vector<std::string>> read_inheritance(std::uint64_t epoch) const;
  Status write_inheritance(std::uint64_t epoch, const std::vector<StoredFile>& files) const;
  Status abort_uploads_before(std::uint64_t epoch) const;

  Failure taken_over() const;

 private:
  Result<std::vector<std::string>> lines_of(const std::string& key, ByteView text) const;
  Status write_claim(ByteView text, const std::optional<StoredClaim>& last, const Claim& next) const;

  std::shared_ptr<Bucket> bucket_;
  std::string folder_;
  std::string url_;
};

// The bytes must outlive the source.
inline Bucket::Source source_of(ByteView bytes) {
  return [bytes](std::uint64_t offset, std::size_t size) { return Bytes(bytes.substr(offset, size)); };
}

// Reads whole files, all at the same time.
std::vector<Result<Bytes>> download(const Prefix& prefix, std::span<const StoredFile> files);

}  // namespace regrow
