#pragma once

#include <string>

#include "common/base/error.hpp"

namespace regrow::s3 {

// The parts of an http:// or https:// URL.
struct Server {
  std::string origin() const;
  bool has_numeric_host() const;
  bool is_loopback() const;

  std::string scheme;
  std::string host;  // In small letters. An IPv6 address has its brackets.
  std::string port;  // May be empty.
  std::string path;  // Without a slash at its end.
};

// `subject` says where the text comes from. An error never quotes the text, which may have a password in it.
Result<Server> parse_server(const std::string& text, std::string_view subject);

// The URL of one of Amazon's services, such as "s3".
std::string amazon_url(std::string_view service, const std::string& region);

}  // namespace regrow::s3
