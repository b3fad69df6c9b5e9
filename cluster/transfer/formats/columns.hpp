#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "cluster/transfer/formats/json_object.hpp"
#include "common/base/bytes.hpp"

namespace regrow::transfer {

using Cells = std::vector<std::string_view>;

// The names of a table's columns, in order and all distinct. Converts between a row's cells and the JSON
// object that is stored for the row. A reader's Header or a writer owns it.
class Columns {
 public:
  void add(std::string_view name);
  std::size_t size() const { return names_.size(); }
  const std::string& operator[](std::size_t index) const { return names_[index]; }
  // The index of the column. Checking the index `likely` first usually saves a lookup.
  std::optional<std::size_t> find(std::string_view name, std::size_t likely = 0) const;

  // Makes the JSON object to store, from one cell for each column.
  void build_value(const Cells& cells, Bytes& value) const;

  // The reverse of build_value: one cell for each column, empty if the object lacks that member. The cells
  // point into the object.
  void spread(std::span<const JsonObject::Member> members, Cells& cells) const;

 private:
  std::vector<std::string> names_;
  std::vector<std::string> labels_;  // The JSON text that precedes each column's value.
  std::map<std::string, std::size_t, std::less<>> indexes_;
};

// Parses a stored value into `object`, and returns the members. Nothing if the value is not a JSON object.
std::optional<std::span<const JsonObject::Member>> members_of(ByteView value, JsonObject& object);

}  // namespace regrow::transfer
