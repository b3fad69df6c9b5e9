#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cluster/transfer/columns.hpp"

namespace regrow::transfer {

// What the header of a CSV or TSV file says about each place. A place is a cell's index in a row.
struct Header {
  // `cells` are trimmed, and end with the last name. The places in `indexes` have none, and get one. So do,
  // with `makes_names`, all others without a name or with an earlier one's. The error lacks the line and the
  // advice.
  static Result<Header> of(const Cells& cells, const std::vector<std::size_t>& indexes, bool makes_names);

  // Stores the cells of a place that had no name, from now on.
  void name(std::size_t place);

  std::vector<std::string> names;            // By place, up to the last that has one.
  Columns columns;                           // Those that are stored.
  std::vector<std::size_t> places;           // Of `columns`.
  std::vector<std::size_t> unstored_places;  // Their cells must be blank.
  std::optional<std::size_t> escaped_key_place;
  std::optional<std::size_t> escaped_value_place;
  bool has_escaped_formulas = false;
  std::vector<std::string> notes;  // On the names that are made up.

 private:
  void store(std::size_t place, const std::string& stem, const Cells& taken);
};

// For a place without a name: column_1 for the first.
std::string name_of_place(std::size_t place);

// Whether it is one of the columns that export adds.
bool is_added_column(std::string_view name);

}  // namespace regrow::transfer
