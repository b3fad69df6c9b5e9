#include "cluster/bench/numbers.hpp"

#include <nlohmann/json.hpp>

namespace regrow::bench {

Result<Numbers> Numbers::parse(const std::string& json) {
  const auto parsed = nlohmann::json::parse(json, nullptr, false);
  if (!parsed.is_object()) return fail(Errc::malformed, "{} is not a JSON object", quoted_text(json));
  const nlohmann::json flat = parsed.flatten();
  Numbers found;
  for (const auto& item : flat.items()) {
    if (item.value().is_number()) found.numbers_[item.key()] = item.value().get<double>();
    if (item.value().is_boolean()) found.numbers_[item.key()] = item.value().get<bool>() ? 1 : 0;
  }
  return found;
}

Result<double> Numbers::at(const std::string& pointer) const {
  const auto found = numbers_.find(pointer);
  if (found == numbers_.end()) return fail(Errc::malformed, "the JSON has no number at {}", pointer);
  return found->second;
}

}  // namespace regrow::bench
