#include "cluster/admin/history/point.hpp"

#include <algorithm>
#include <charconv>
#include <chrono>

#include "common/config/settings.hpp"
#include "common/format/mark.hpp"

namespace regrow::cli {
namespace {

namespace chrono = std::chrono;

constexpr std::string_view kMarkPrefix = "mark:";
constexpr std::string_view kAgo = " ago";
constexpr std::string_view kForms = "2025-01-31T12:00:00Z, 2025-01-31T13:00:00+01:00 or \"1h ago\"";

// Takes a text apart from the front.
struct Reader {
  bool skip(std::string_view word) {
    if (!rest.starts_with(word)) return false;
    rest.remove_prefix(word.size());
    return true;
  }

  std::string_view take_while(std::string_view allowed) { return take(rest.find_first_not_of(allowed)); }

  std::string_view take(std::size_t most) {
    const std::string_view taken = rest.substr(0, most);
    rest.remove_prefix(taken.size());
    return taken;
  }

  // Reads a number of exactly `digits` digits.
  bool number(std::size_t digits, int& value) {
    if (rest.size() < digits || rest.find_first_not_of(kDecimalDigits) < digits) return false;
    std::from_chars(rest.data(), rest.data() + digits, value);
    rest.remove_prefix(digits);
    return true;
  }

  std::string_view rest;
};

bool is_number(std::string_view text) {
  return !text.empty() && text.find_first_not_of(kDecimalDigits) == text.npos;
}

std::optional<chrono::year_month_day> read_date(Reader& in) {
  int year = 0;
  int month = 0;
  int day = 0;
  if (!in.number(4, year) || !in.skip("-") || !in.number(2, month) || !in.skip("-") || !in.number(2, day))
    return std::nullopt;
  return chrono::year(year) / month / day;
}

bool skip_separator(Reader& in) { return in.skip("T") || in.skip("t") || in.skip(" "); }

// A date, or a time of day with or without one. "2025-01-31-release" is neither.
bool looks_like_time(std::string_view text) {
  if (text == "now" || text.ends_with(kAgo)) return true;
  Reader in{text};
  if (read_date(in)) return in.rest.empty() || (skip_separator(in) && !in.take_while(kDecimalDigits).empty());
  in = {text};
  const std::size_t hour_digits = in.take_while(kDecimalDigits).size();
  return hour_digits >= 1 && hour_digits <= 2 && in.skip(":") && in.take_while(kDecimalDigits).size() == 2;
}

std::optional<chrono::microseconds> read_time_of_day(Reader& in) {
  int hour = 0;
  int minute = 0;
  int second = 0;
  int fraction = 0;
  if (!in.number(2, hour) || !in.skip(":") || !in.number(2, minute)) return std::nullopt;
  if (in.skip(":")) {
    if (!in.number(2, second)) return std::nullopt;
    if (in.skip(".") || in.skip(",")) {
      const std::string digits(in.take_while(kDecimalDigits));
      if (digits.empty()) return std::nullopt;
      Reader{digits + "00000"}.number(6, fraction);
    }
  }
  if (hour > 23 || minute > 59 || second > 60) return std::nullopt;
  return chrono::hours(hour) + chrono::minutes(minute) + chrono::seconds(second) +
         chrono::microseconds(fraction);
}

std::optional<chrono::minutes> read_offset(Reader& in) {
  in.skip(" ");
  if (in.skip("Z") || in.skip("z") || in.skip("UTC")) return chrono::minutes(0);
  const bool is_west = in.skip("-");
  int hours = 0;
  int minutes = 0;
  if ((!is_west && !in.skip("+")) || !in.number(2, hours)) return std::nullopt;
  if ((in.skip(":") || !in.rest.empty()) && !in.number(2, minutes)) return std::nullopt;
  if (hours > 23 || minutes > 59) return std::nullopt;
  return (chrono::hours(hours) + chrono::minutes(minutes)) * (is_west ? -1 : 1);
}

Failure not_a_time(std::string_view text) {
  return fail(Errc::invalid_argument, "{} is not a time; write it like {}", quoted_text(text), kForms);
}

Failure lacks_offset(std::string_view text, std::string_view complete) {
  return fail(
      Errc::invalid_argument,
      "{0} has no offset from UTC, so it could mean several times; write {1}Z for UTC, or give your zone's, "
      "as in {1}+01:00",
      quoted_text(text), complete);
}

Result<std::uint64_t> parse_absolute(std::string_view text) {
  Reader in{text};
  const auto date = read_date(in);
  if (!date || !date->ok()) return not_a_time(text);
  std::string complete(text);
  if (in.rest.empty()) return lacks_offset(text, complete + "T00:00:00");
  const auto time = skip_separator(in) ? read_time_of_day(in) : std::nullopt;
  if (!time) return not_a_time(text);
  std::ranges::replace(complete, ' ', 'T');
  if (in.rest.empty()) return lacks_offset(text, complete);
  const auto offset = read_offset(in);
  if (!offset || !in.rest.empty()) return not_a_time(text);
  const chrono::microseconds since_1970 = (chrono::sys_days(*date) + *time - *offset).time_since_epoch();
  return std::max<std::int64_t>(since_1970.count(), 0);
}

Result<std::uint64_t> parse_relative(std::string_view text, std::uint64_t now) {
  constexpr std::uint64_t kUsPerMs = 1000;
  Reader in{text.substr(0, text.size() - kAgo.size())};
  do {
    std::string part(in.take_while(kDecimalDigits));
    part += in.take(in.rest.find_first_of(kDecimalDigits));
    part.erase(part.find_last_not_of(' ') + 1);
    const Result<Settings::Time> span = parse_duration(part);
    if (!span) return with_context(span.error(), quoted_text(text));
    const auto ms = static_cast<std::uint64_t>(span->count());
    now = ms > now / kUsPerMs ? 0 : now - ms * kUsPerMs;
  } while (!in.rest.empty());
  return now;
}

}  // namespace

std::uint64_t now_us() {
  return chrono::duration_cast<chrono::microseconds>(chrono::system_clock::now().time_since_epoch()).count();
}

std::string describe_point(const client::ArchivedState& point) {
  std::string text = fmt::format(
      "{}, LSN {}", point.clock_us == 0 ? "before any known commit" : format_precise_time(point.clock_us),
      point.lsn.value);
  if (point.open_transactions.empty()) return text;
  return text +
         fmt::format(", without the transactions that were open then ({})", point.open_transactions.size());
}

Result<std::uint64_t> parse_time(std::string_view text, std::uint64_t now) {
  if (text == "now") return now;
  return text.ends_with(kAgo) ? parse_relative(text, now) : parse_absolute(text);
}

Result<client::Point> parse_point(std::string_view text, std::uint64_t now) {
  if (text.starts_with(kMarkPrefix)) {
    text.remove_prefix(kMarkPrefix.size());
  } else if (is_number(text)) {
    Lsn lsn;
    if (std::from_chars(text.begin(), text.end(), lsn.value).ec == std::errc()) return client::Point{lsn};
    return fail(Errc::invalid_argument, "{} is too large for an LSN; see `regrow history`",
                quoted_text(text));
  } else if (looks_like_time(text)) {
    REGROW_LET(unix_us, parse_time(text, now));
    return client::Point{client::Point::Time{unix_us}};
  }
  if (text.empty() || text.size() > kMaxMarkNameBytes) {
    return fail(Errc::invalid_argument, "{} is no point; give a mark's name, an LSN, or a time like {}",
                quoted_text(text), kForms);
  }
  return client::Point{client::Point::Mark{std::string(text)}};
}

Status check_mark_name(std::string_view name) {
  if (name.empty() || name.size() > kMaxMarkNameBytes)
    return fail(Errc::invalid_argument, "a mark's name has 1 to {} bytes", kMaxMarkNameBytes);
  if (!is_number(name) && !looks_like_time(name) && !name.starts_with(kMarkPrefix)) return {};
  return fail(Errc::invalid_argument,
              "{} cannot name a mark, because --at would read it as {}; choose a name like before-deploy-42",
              quoted_text(name),
              is_number(name)         ? "an LSN"
              : looks_like_time(name) ? "a time"
                                      : "another name");
}

}  // namespace regrow::cli
