#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>

#include "common/settings.hpp"

namespace regrow {
namespace {

struct Unit {
  std::string_view name;
  std::uint64_t bytes;
};

constexpr std::array<Unit, 4> kBinaryUnits{
    {{"TiB", 1024 * kGiB}, {"GiB", kGiB}, {"MiB", kMiB}, {"KiB", kKiB}}};
constexpr std::array<Unit, 6> kDecimalUnits{
    {{"TB", 1'000'000'000'000}, {"GB", 1'000'000'000}, {"MB", 1'000'000}, {"KB", 1000}, {"B", 1}, {"", 1}}};

// Zero if there is no such unit.
std::uint64_t bytes_of_unit(std::string_view name) {
  const auto matches = [name](const Unit& unit) {
    return std::equal(name.begin(), name.end(), unit.name.begin(), unit.name.end(),
                      [](unsigned char a, unsigned char b) { return std::tolower(a) == std::tolower(b); });
  };
  for (const Unit& unit : kBinaryUnits) {
    if (matches(unit)) return unit.bytes;
  }
  for (const Unit& unit : kDecimalUnits) {
    if (matches(unit)) return unit.bytes;
  }
  return 0;
}

}  // namespace

Result<std::uint64_t> parse_size(std::string_view text) {
  std::uint64_t count = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), count);
  std::string_view unit_name(end, text.end() - end);
  while (unit_name.starts_with(' ')) unit_name.remove_prefix(1);
  const std::uint64_t unit = bytes_of_unit(unit_name);
  if (error == std::errc::invalid_argument || unit == 0) {
    return fail(Errc::invalid_argument,
                "{} is not a size; write a whole number and a unit, such as 256MiB or 2GB",
                quoted_text(text));
  }
  if (error != std::errc() || count > UINT64_MAX / unit) {
    return fail(Errc::invalid_argument, "the size {} is too large", quoted_text(text));
  }
  return count * unit;
}

std::string format_size(std::uint64_t bytes) {
  for (const Unit& unit : kBinaryUnits) {
    if (bytes != 0 && bytes % unit.bytes == 0) return fmt::format("{}{}", bytes / unit.bytes, unit.name);
  }
  return fmt::format("{}B", bytes);
}

}  // namespace regrow
