#include "common/s3/base/variables.hpp"

#include "common/base/posix.hpp"

namespace regrow::s3 {

Variables process_variables() {
  Variables variables = posix::environment();
  std::erase_if(variables,
                [](const auto& each) { return !each.first.starts_with("AWS_") && each.first != "HOME"; });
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
