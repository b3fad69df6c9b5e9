#pragma once

#include <initializer_list>
#include <map>
#include <string>

namespace regrow::s3 {

using Variables = std::map<std::string, std::string>;

// HOME and AWS_*, as they are now.
Variables process_variables();

// The first of these that is set and not empty, or "".
std::string first_of(const Variables& variables, std::initializer_list<const char*> names);

inline std::string either(const std::string& first, const std::string& second) {
  return first.empty() ? second : first;
}

}  // namespace regrow::s3
