#include "cluster/bench/trials/json_number.hpp"

#include <nlohmann/json.hpp>

namespace regrow::bench {

Result<double> json_number(const std::string& json, const std::string& pointer) {
  const auto parsed = nlohmann::json::parse(json, nullptr, false);
  if (!parsed.is_object()) return fail(Errc::malformed, "{} is not a JSON object", quoted_text(json));
  const nlohmann::json value = parsed.flatten().value(pointer, nlohmann::json());
  if (value.is_boolean()) return value.get<bool>() ? 1 : 0;
  if (value.is_number()) return value.get<double>();
  return fail(Errc::malformed, "the JSON has no number at {}", pointer);
}

}  // namespace regrow::bench
