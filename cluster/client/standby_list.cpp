#include "cluster/client/standby_list.hpp"

#include <algorithm>

#include "common/base/text_file.hpp"
#include "common/wire/address.hpp"

namespace regrow::client {
namespace {

constexpr std::string_view kSpaces = " \t";

// The path of a socket may have spaces, so the address is whatever lies between the other two words.
ListedStandby parse_line(std::string_view line) {
  ListedStandby standby{.name = std::string(line.substr(0, line.find_first_of(kSpaces)))};
  line.remove_prefix(std::min(line.find_first_not_of(kSpaces, standby.name.size()), line.size()));
  const std::size_t space = line.find_last_of(kSpaces);
  if (space != std::string_view::npos && line.substr(space + 1).starts_with("http://")) {
    standby.http_address = line.substr(space + 1);
    line = line.substr(0, line.find_last_not_of(kSpaces, space) + 1);
  }
  standby.address = line;
  return standby;
}

}  // namespace

Result<std::vector<ListedStandby>> read_standbys(const std::filesystem::path& file) {
  std::vector<ListedStandby> standbys;
  if (std::error_code error; !std::filesystem::exists(file, error) && !error) return standbys;
  REGROW_LET(text, load_text(file));
  for (const TextLine& line : content_lines(text)) {
    standbys.push_back(parse_line(line.text));
    if (const Result<Address> address = parse_address(standbys.back().address); !address) {
      return fail(Errc::invalid_argument, "{}:{}: write a standby as NAME ADDRESS: {}", file.string(),
                  line.number, address.error().message);
    }
  }
  return standbys;
}

std::string standby_line(const ListedStandby& standby) {
  return fmt::format("{} {}{}{}\n", standby.name, standby.address, standby.is_local() ? " " : "",
                     standby.http_address);
}

}  // namespace regrow::client
