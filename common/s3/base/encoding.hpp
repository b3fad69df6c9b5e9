#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/bytes.hpp"

// The forms that S3 gives to names, numbers and digests.
namespace regrow::s3 {

using Query = std::map<std::string, std::string>;

// These two give the canonical forms of SigV4, since libcurl 7.88 signs a URL as it stands.
std::string encode_path(std::string_view path);
std::string encode_query(const Query& query);

// A key in a listing with encoding-type=url, where + is a space.
std::string decode_key(std::string_view text);

// All of `text`, in decimal.
std::optional<std::uint64_t> parse_number(std::string_view text);

std::string sha256_hex(ByteView bytes);
std::string md5_base64(ByteView bytes);

}  // namespace regrow::s3
