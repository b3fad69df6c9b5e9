#include "cluster/transfer/formats/columns.hpp"

#include "cluster/transfer/formats/text.hpp"
#include "common/base/utf8.hpp"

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
  if (!trimmed(value).starts_with('{') || !is_utf8(value) || !object.parse(value)) return std::nullopt;
  return object.members();
}

}  // namespace regrow::transfer
