#pragma once

#include <string>
#include <string_view>

#include "cluster/admin/peers/backup_client.hpp"
#include "cluster/terminal/console.hpp"

// Points in a database's history, as people write them. Times are microseconds since 1970, in UTC.
namespace regrow::cli {

std::uint64_t now_us();

// "2025-01-31T12:00:00.250000Z, LSN 4711", with the time of the last commit or mark.
std::string describe_point(const client::ArchivedState& point);

// RFC 3339, "now", or a span such as "1h 30min ago". A time without an offset is refused.
Result<std::uint64_t> parse_time(std::string_view text, std::uint64_t now);

// Digits are an LSN, text with the shape of a time is a time, and any other text is a mark. "mark:NAME" is
// always a mark.
Result<client::Point> parse_point(std::string_view text, std::uint64_t now);

// Refuses a name that parse_point would not take for that mark.
Status check_mark_name(std::string_view name);

}  // namespace regrow::cli
