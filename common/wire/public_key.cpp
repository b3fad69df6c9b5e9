#include "common/wire/public_key.hpp"

#include <charconv>

namespace regrow {

std::optional<KeyBytes> parse_key(std::string_view text) {
  KeyBytes bytes{};
  if (text.size() != 2 * bytes.size()) return std::nullopt;
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    const char* const digits = text.data() + 2 * i;
    if (std::from_chars(digits, digits + 2, bytes[i], 16).ptr != digits + 2) return std::nullopt;
  }
  return bytes;
}

// The text is left out of the message, since it may be a secret key in the wrong place.
Result<PublicKey> parse_public_key(std::string_view text) {
  if (const std::optional<KeyBytes> bytes = parse_key(text)) return PublicKey{*bytes};
  return fail(Errc::invalid_argument,
              "a public key has 64 digits from 0 to f; `regrow key public FILE` prints that of a key file");
}

}  // namespace regrow
