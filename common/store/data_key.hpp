#pragma once

// An encrypted store has a random data key, which never changes. The file store.key holds the data key, and
// is the only file that is not encrypted with it:
//
//    0  "REGROWKY"
//    8  u32 format version
//   12  the 32-byte public key of the key file that wraps it
//   44  the data key, sealed (common/store/cipher.hpp) with the bytes above as its place. The key for that is
//       the BLAKE2b-256 of "regrow store key", keyed with the key file's secret.
//  117  u64 checksum of the bytes before it

#include <memory>
#include <optional>

#include "common/config/settings.hpp"
#include "common/store/cipher.hpp"
#include "common/wire/key_file.hpp"

namespace regrow {

inline constexpr std::string_view kDataKeyName = "store.key";

// The outcome of opening a store with the settings' keys.
struct Unlocked {
  std::shared_ptr<const Cipher> cipher;  // Null if the store is not encrypted.
  std::optional<Bytes> new_file;         // If set, it must become store.key before any other file is written.
};

// The keys in store.key_file and store.previous_key_file. It lives only while a store is opened.
class KeyRing {
 public:
  static Result<KeyRing> load(const Settings::Store& settings);

  // `file` is the store's store.key, and `place` names the store. Settings that do not fit it are refused:
  // nothing ever falls back to plain text.
  Result<Unlocked> unlock(const std::optional<Bytes>& file, bool has_other_files,
                          const std::string& place) const;

 private:
  std::optional<KeyPair> current_;
  std::optional<KeyPair> previous_;
};

}  // namespace regrow
