#pragma once

// An encrypted store has a random data key, which never changes. The file store.key, the only one that is not
// encrypted with it, holds it:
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

// What the settings and a store's contents agree on.
struct Unlocked {
  std::shared_ptr<const Cipher> cipher;  // Null if it is not encrypted.
  std::optional<Bytes> new_file;         // It must become store.key before any other file is written.
};

// The key files of the settings.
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
