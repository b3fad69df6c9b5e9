#include "cluster/transfer/formats/header.hpp"

#include <algorithm>

#include "cluster/transfer/formats/format.hpp"
#include "cluster/transfer/formats/text.hpp"

namespace regrow::transfer {

Result<Header> Header::of(const Cells& cells, const std::vector<std::size_t>& indexes, bool makes_names) {
  Header header;
  header.names.assign(cells.begin(), cells.end());
  for (std::size_t place = 0; place < cells.size(); ++place) {
    const std::string name(cells[place]);
    const std::string like = folded(name);
    std::optional<std::size_t>* const escaped = like == folded(kKeyColumn)     ? &header.escaped_key_place
                                                : like == folded(kValueColumn) ? &header.escaped_value_place
                                                                               : nullptr;
    if (name.empty() && (makes_names || std::binary_search(indexes.begin(), indexes.end(), place))) {
      header.store(place, name_of_place(place), cells);
    } else if (name.empty() || like == folded(kEscapedColumn)) {
      header.unstored_places.push_back(place);
      header.has_escaped_formulas |= !name.empty();
    } else if (escaped != nullptr && !escaped->has_value()) {
      *escaped = place;
    } else if (escaped == nullptr && !header.columns.find(name)) {
      header.columns.add(name);
      header.places.push_back(place);
    } else if (makes_names) {
      header.store(place, fmt::format("{}_{}", name, place + 1), cells);
    } else {
      return fail(Errc::invalid_argument, "two columns are named {}", shown(name));
    }
  }
  return header;
}

void Header::name(std::size_t place) {
  std::erase(unstored_places, place);
  store(place, name_of_place(place), {});
}

void Header::store(std::size_t place, const std::string& stem, const Cells& taken) {
  std::string name = stem;
  while (columns.find(name) || std::find(taken.begin(), taken.end(), name) != taken.end()) name += '_';
  columns.add(name);
  places.push_back(place);
  if (place < names.size()) names[place] = name;
  notes.push_back(
      fmt::format("column {} has no name of its own, and is stored as {}", place + 1, shown(name)));
}

std::string name_of_place(std::size_t place) { return fmt::format("column_{}", place + 1); }

bool is_added_column(std::string_view name) {
  const std::string like = folded(name);
  return like == folded(kKeyColumn) || like == folded(kValueColumn) || like == folded(kEscapedColumn);
}

}  // namespace regrow::transfer
