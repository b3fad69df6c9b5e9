#include "common/store/cipher.hpp"

#include <sodium.h>

#include "common/base/error.hpp"

namespace regrow {
namespace {

constexpr char kScheme = 1;
constexpr std::size_t kNonceBytes = crypto_aead_xchacha20poly1305_ietf_NPUBBYTES;

static_assert(Cipher::kOverheadBytes == 1 + kNonceBytes + crypto_aead_xchacha20poly1305_ietf_ABYTES);
static_assert(sizeof(KeyBytes) == crypto_aead_xchacha20poly1305_ietf_KEYBYTES);

// Until it is started, libsodium uses its slow portable code.
void start_sodium() { REGROW_ASSERT(sodium_init() >= 0); }

const unsigned char* raw(ByteView bytes) { return reinterpret_cast<const unsigned char*>(bytes.data()); }

// Makes `out` longer by `size` bytes, and gives the first of them.
unsigned char* extend(Bytes& out, std::size_t size) {
  out.resize(out.size() + size);
  return reinterpret_cast<unsigned char*>(out.data() + out.size() - size);
}

}  // namespace

Cipher::Cipher(const KeyBytes& key) : key_(key) { start_sodium(); }

KeyBytes Cipher::random_key() {
  start_sodium();
  KeyBytes key{};
  randombytes_buf(key.data(), key.size());
  return key;
}

KeyBytes Cipher::derive_key(const KeyBytes& secret, std::string_view purpose) {
  start_sodium();
  KeyBytes key{};
  crypto_generichash(key.data(), key.size(), raw(purpose), purpose.size(), secret.data(), secret.size());
  return key;
}

void Cipher::seal(Bytes& out, ByteView plain, ByteView place) const {
  unsigned char* const start = extend(out, plain.size() + kOverheadBytes);
  *start = kScheme;
  unsigned char* const nonce = start + 1;
  randombytes_buf(nonce, kNonceBytes);
  crypto_aead_xchacha20poly1305_ietf_encrypt(nonce + kNonceBytes, nullptr, raw(plain), plain.size(),
                                             raw(place), place.size(), nullptr, nonce, key_.data());
}

bool Cipher::open(Bytes& out, ByteView sealed, ByteView place) const {
  if (sealed.size() < kOverheadBytes || sealed.front() != kScheme) return false;
  const unsigned char* const nonce = raw(sealed) + 1;
  const std::size_t before = out.size();
  const int failed = crypto_aead_xchacha20poly1305_ietf_decrypt(
      extend(out, sealed.size() - kOverheadBytes), nullptr, nullptr, nonce + kNonceBytes,
      sealed.size() - 1 - kNonceBytes, raw(place), place.size(), nonce, key_.data());
  if (failed != 0) out.resize(before);
  return failed == 0;
}

}  // namespace regrow
