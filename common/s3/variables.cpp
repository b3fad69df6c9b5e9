#include "common/s3/variables.hpp"

#include <unistd.h>

#include <string_view>

namespace regrow::s3 {

Variables process_variables() {
  Variables variables;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    const std::size_t sign = text.find('=');
    if (sign != text.npos && (text.starts_with("AWS_") || text.starts_with("HOME="))) {
      variables.emplace(text.substr(0, sign), text.substr(sign + 1));
    }
  }
  return variables;
}

std::string first_of(const Variables& variables, std::initializer_list<const char*> names) {
  for (const char* name : names) {
    if (const auto found = variables.find(name); found != variables.end() && !found->second.empty())
      return found->second;
  }
  return "";
}

}  // namespace regrow::s3
