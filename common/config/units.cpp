#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <span>

#include "common/config/settings.hpp"

namespace regrow {
namespace {

struct Unit {
  std::string_view name;
  std::uint64_t factor;
};

constexpr std::uint64_t kSecondMs = 1000, kMinuteMs = 60 * kSecondMs, kHourMs = 60 * kMinuteMs;

// Each list begins with the units that are printed, from the largest down to 1.
constexpr std::array<Unit, 10> kSizeUnits{{{"TiB", 1024 * kGiB},
                                           {"GiB", kGiB},
                                           {"MiB", kMiB},
                                           {"KiB", kKiB},
                                           {"B", 1},
                                           {"TB", 1'000'000'000'000},
                                           {"GB", 1'000'000'000},
                                           {"MB", 1'000'000},
                                           {"KB", 1000},
                                           {"", 1}}};
constexpr std::array<Unit, 14> kTimeUnits{{{"d", 24 * kHourMs},
                                           {"h", kHourMs},
                                           {"min", kMinuteMs},
                                           {"s", kSecondMs},
                                           {"ms", 1},
                                           {"m", kMinuteMs},
                                           {"day", 24 * kHourMs},
                                           {"days", 24 * kHourMs},
                                           {"hour", kHourMs},
                                           {"hours", kHourMs},
                                           {"minute", kMinuteMs},
                                           {"minutes", kMinuteMs},
                                           {"second", kSecondMs},
                                           {"seconds", kSecondMs}}};

Result<std::uint64_t> parse_amount(std::string_view text, std::span<const Unit> units, std::uint64_t most,
                                   const char* kind, const char* examples) {
  std::uint64_t count = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), count);
  std::string_view name(end, text.end() - end);
  while (name.starts_with(' ')) name.remove_prefix(1);
  const auto unit = std::find_if(units.begin(), units.end(), [name](const Unit& each) {
    return std::equal(name.begin(), name.end(), each.name.begin(), each.name.end(),
                      [](unsigned char a, unsigned char b) { return std::tolower(a) == std::tolower(b); });
  });
  if (text == "0") return 0;
  if (error == std::errc::invalid_argument || unit == units.end()) {
    return fail(Errc::invalid_argument, "{} is not a {}; write a whole number and a unit, such as {}",
                quoted_text(text), kind, examples);
  }
  if (error != std::errc() || count > most / unit->factor)
    return fail(Errc::invalid_argument, "the {} {} is too large", kind, quoted_text(text));
  return count * unit->factor;
}

std::string format_amount(std::uint64_t amount, std::span<const Unit> units) {
  const auto unit = std::find_if(units.begin(), units.end(), [amount](const Unit& each) {
    return each.factor == 1 || (amount != 0 && amount % each.factor == 0);
  });
  return fmt::format("{}{}", amount / unit->factor, unit->name);
}

}  // namespace

Result<std::uint64_t> parse_size(std::string_view text) {
  return parse_amount(text, kSizeUnits, UINT64_MAX, "size", "256MiB or 2GB");
}

std::string format_size(std::uint64_t bytes) { return format_amount(bytes, kSizeUnits); }

Result<Settings::Time> parse_duration(std::string_view text) {
  // Elsewhere, 1M is a month.
  if (text.ends_with('M'))
    return fail(Errc::invalid_argument, "{} is ambiguous; write min or d", quoted_text(text));
  REGROW_LET(ms, parse_amount(text, kTimeUnits, INT64_MAX, "duration", "30s, 5min, 12h or 7d"));
  return Settings::Time(ms);
}

std::string format_duration(Settings::Time time) { return format_amount(time.count(), kTimeUnits); }

}  // namespace regrow
