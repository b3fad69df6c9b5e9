#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cluster/transfer/formats/columns.hpp"

namespace regrow::transfer {

// What the header of a CSV or TSV file says about each place. A place is a cell's index in a row.
struct Header {
  // `cells` are the header's trimmed cells, up to the last name. Names are made up for the unnamed places in
  // `indexes`. With `makes_names`, names are also made up for every other place whose name is missing or
  // repeated. The caller adds the line number and the advice to an error.
  static Result<Header> of(const Cells& cells, const std::vector<std::size_t>& indexes, bool makes_names);

  // Makes up a name for a place that had none, so that its cells are stored from now on.
  void name(std::size_t place);

  std::vector<std::string> names;            // Indexed by place, up to the last named place.
  Columns columns;                           // The columns that are stored.
  std::vector<std::size_t> places;           // The place of each stored column.
  std::vector<std::size_t> unstored_places;  // The cells at these places must be blank.
  std::optional<std::size_t> escaped_key_place;
  std::optional<std::size_t> escaped_value_place;
  bool has_escaped_formulas = false;
  std::vector<std::string> notes;  // Tell the user which names were made up.

 private:
  void store(std::size_t place, const std::string& stem, const Cells& taken);
};

// The name that is made up for a place: column_1 for the first.
std::string name_of_place(std::size_t place);

// Whether the name is regrow_key, regrow_value or regrow_escaped, which export adds.
bool is_added_column(std::string_view name);

}  // namespace regrow::transfer
