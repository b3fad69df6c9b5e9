#include "common/s3/base/encoding.hpp"

#include <curl/curl.h>
#include <openssl/evp.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "common/base/error.hpp"

namespace regrow::s3 {
namespace {

std::string encode(std::string_view text) {
  // libcurl takes a length of 0 to mean a C string.
  if (text.empty()) return "";
  char* escaped = curl_easy_escape(nullptr, text.data(), static_cast<int>(text.size()));
  REGROW_ASSERT(escaped != nullptr);
  std::string copy = escaped;
  curl_free(escaped);
  return copy;
}

template <std::size_t kBytes>
std::array<unsigned char, kBytes> digest(const char* name, const char* properties, ByteView bytes) {
  std::array<unsigned char, kBytes> sum{};
  REGROW_ASSERT(EVP_Q_digest(nullptr, name, properties, bytes.data(), bytes.size(), sum.data(), nullptr) ==
                1);
  return sum;
}

}  // namespace

std::string encode_path(std::string_view path) {
  std::string encoded;
  for (std::size_t slash = 0; (slash = path.find('/')) != path.npos; path.remove_prefix(slash + 1)) {
    encoded += encode(path.substr(0, slash)) + '/';
  }
  return encoded + encode(path);
}

std::string encode_query(const Query& query) {
  std::string encoded;
  for (const auto& [name, value] : query)
    encoded += fmt::format("{}{}={}", encoded.empty() ? '?' : '&', name, encode(value));
  return encoded;
}

std::string decode_key(std::string_view text) {
  std::string spaced(text);
  std::replace(spaced.begin(), spaced.end(), '+', ' ');
  int size = 0;
  char* decoded = curl_easy_unescape(nullptr, spaced.c_str(), static_cast<int>(spaced.size()), &size);
  REGROW_ASSERT(decoded != nullptr);
  std::string key(decoded, size);
  curl_free(decoded);
  return key;
}

std::optional<std::uint64_t> parse_number(std::string_view text) {
  std::uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return number;
}

std::string sha256_hex(ByteView bytes) { return to_hex(digest<32>("SHA256", nullptr, bytes)); }

std::string md5_base64(ByteView bytes) {
  // Only a checksum, so it need not come from a FIPS provider.
  const auto sum = digest<16>("MD5", "-fips", bytes);
  std::array<unsigned char, 25> text{};
  const int size = EVP_EncodeBlock(text.data(), sum.data(), sum.size());
  return {text.begin(), text.begin() + size};
}

}  // namespace regrow::s3
