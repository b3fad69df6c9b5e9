#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"

// Curve25519 keys. As text, a key is 64 hexadecimal digits, which need no quoting in a shell or an address.
namespace regrow {

using KeyBytes = std::array<std::uint8_t, 32>;

inline std::string format_key(const KeyBytes& bytes) { return to_hex(bytes); }
std::optional<KeyBytes> parse_key(std::string_view text);

struct PublicKey {
  KeyBytes bytes{};

  std::string text() const { return format_key(bytes); }
  friend auto operator<=>(const PublicKey&, const PublicKey&) = default;
};

Result<PublicKey> parse_public_key(std::string_view text);

}  // namespace regrow
