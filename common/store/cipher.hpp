#pragma once

// Sealed bytes are the byte 1, which names this cipher and the store's data key, a random 24-byte nonce, the
// XChaCha20 ciphertext, and a 16-byte Poly1305 tag. The tag also covers their "place": bytes that say where
// they belong, and that are not stored. So sealed bytes that are moved elsewhere do not open.
//
// Any other first byte is damage. A release that gives another value a meaning must first raise the version
// of the store's key (common/store/data_key.hpp).

#include "common/base/bytes.hpp"
#include "common/wire/public_key.hpp"

namespace regrow {

// Seals and opens bytes with one key. It is immutable, and so safe from any thread.
class Cipher {
 public:
  static constexpr std::size_t kOverheadBytes = 41;

  explicit Cipher(const KeyBytes& key);

  static KeyBytes random_key();
  // A key that serves only `purpose`, and tells nothing of `secret`.
  static KeyBytes derive_key(const KeyBytes& secret, std::string_view purpose);

  // seal and open append to `out`.
  void seal(Bytes& out, ByteView plain, ByteView place) const;
  // False, with `out` as it was, if the bytes, the place or the key differ from those of the seal.
  [[nodiscard]] bool open(Bytes& out, ByteView sealed, ByteView place) const;

 private:
  KeyBytes key_;
};

}  // namespace regrow
