#include "cluster/transfer/columns.hpp"

#include <algorithm>

#include "cluster/transfer/text.hpp"

namespace regrow::transfer {

void Columns::add(std::string_view name) {
  const bool is_new = indexes_.emplace(name, names_.size()).second;
  REGROW_ASSERT(is_new);
  std::string label = names_.empty() ? "" : ",";
  append_json_string(label, name);
  labels_.push_back(label + ':');
  names_.emplace_back(name);
}

std::optional<std::size_t> Columns::find(std::string_view name, std::size_t likely) const {
  if (likely < size() && names_[likely] == name) return likely;
  const auto found = indexes_.find(name);
  return found == indexes_.end() ? std::nullopt : std::optional(found->second);
}

void Columns::build_value(const Cells& cells, Bytes& value) const {
  value = "{";
  for (std::size_t i = 0; i < size(); ++i) {
    value += labels_[i];
    append_json_string(value, cells[i]);
  }
  value += '}';
}

void Columns::spread(std::span<const JsonObject::Member> members, Cells& cells) const {
  cells.assign(size(), {});
  for (std::size_t i = 0; i < members.size(); ++i) {
    if (const auto index = find(members[i].name, i)) cells[*index] = members[i].text;
  }
}

std::optional<std::span<const JsonObject::Member>> members_of(ByteView value, JsonObject& object) {
  if (!trimmed(value).starts_with('{') || utf8_length(value) < value.size() || !object.parse(value))
    return std::nullopt;
  return object.members();
}

Result<std::size_t> choose_column(const Cells& names, std::string_view wanted) {
  constexpr std::size_t kMostListed = 12;
  if (const auto same = std::find(names.begin(), names.end(), wanted); same != names.end())
    return same - names.begin();
  const auto is_like = [like = folded(wanted)](std::string_view name) { return folded(name) == like; };
  const auto first = std::find_if(names.begin(), names.end(), is_like);
  if (first == names.end()) {
    std::string list;
    for (std::size_t i = 0; i < std::min(names.size(), kMostListed); ++i)
      list += (i == 0 ? ", only " : ", ") + shown(names[i]);
    return fail(Errc::not_found, "there is no column {}{}{}", shown(wanted), list,
                names.size() > kMostListed ? " and more" : "");
  }
  const auto second = std::find_if(first + 1, names.end(), is_like);
  if (second == names.end()) return first - names.begin();
  return fail(Errc::invalid_argument, "--key {} may mean {} or {}; spell it as the file does", shown(wanted),
              shown(*first), shown(*second));
}

}  // namespace regrow::transfer
