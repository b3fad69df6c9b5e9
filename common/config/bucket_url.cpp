#include "common/config/bucket_url.hpp"

#include <algorithm>

namespace regrow {
namespace {

constexpr std::string_view kScheme = "s3://";
constexpr std::size_t kMaxPrefixBytes = 512;

bool is_bucket_name(std::string_view name) {
  const auto is_plain = [](char c) { return (c >= 'a' && c <= 'z') || (c >= '0' && c <= '9'); };
  return name.size() >= 3 && name.size() <= 63 && is_plain(name.front()) && is_plain(name.back()) &&
         std::all_of(name.begin(), name.end(), [&](char c) { return is_plain(c) || c == '-' || c == '.'; });
}

}  // namespace

Result<BucketUrl> parse_bucket_url(std::string_view text) {
  // The refused text is not quoted, since a URL may have a password in it.
  const auto refuse = [](std::string_view why) {
    return fail(Errc::invalid_argument, "that is not s3://BUCKET/PREFIX: {}", why);
  };
  if (!text.starts_with(kScheme))
    return refuse("it must begin with s3://, and AWS_ENDPOINT_URL names a server other than Amazon's");
  text.remove_prefix(kScheme.size());
  BucketUrl url{std::string(text.substr(0, text.find('/')))};
  if (!is_bucket_name(url.bucket)) {
    return refuse(
        "a bucket's name has 3 to 63 small letters, digits, dots and hyphens; credentials and the server "
        "belong in the AWS_* variables");
  }
  std::string path(text.substr(url.bucket.size()));
  if (!path.ends_with('/')) path += '/';
  url.prefix = path.substr(1);
  if (url.prefix.size() > kMaxPrefixBytes) return refuse("the prefix has more than 512 bytes");
  for (const char* part : {"//", "/./", "/../", "/ ", " /"}) {
    if (path.find(part) != path.npos)
      return refuse("a part of the prefix is empty, is . or .., or has a space at an end");
  }
  if (one_line(path) != path || path.find_first_of("?#\\") != path.npos)
    return refuse("the prefix has a control character, or one of ? # \\");
  return url;
}

}  // namespace regrow
