#pragma once

#include <map>
#include <string>

#include "common/base/error.hpp"

namespace regrow::bench {

// The numbers in a JSON text, each under its JSON pointer. True and false are 1 and 0.
class Numbers {
 public:
  static Result<Numbers> parse(const std::string& json);

  Result<double> at(const std::string& pointer) const;

 private:
  std::map<std::string, double> numbers_;
};

}  // namespace regrow::bench
