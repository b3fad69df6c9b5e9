#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "cluster/transfer/json_object.hpp"
#include "common/base/bytes.hpp"

namespace regrow::transfer {

using Cells = std::vector<std::string_view>;

// Distinct names in order, and the two ways between a row's cells and the JSON object that is stored for it.
class Columns {
 public:
  void add(std::string_view name);
  std::size_t size() const { return names_.size(); }
  const std::string& operator[](std::size_t index) const { return names_[index]; }
  // `likely` is tried first.
  std::optional<std::size_t> find(std::string_view name, std::size_t likely = 0) const;

  void build_value(const Cells& cells, Bytes& value) const;

  // One cell for each column, which is empty if the object lacks it. They point into the object.
  void spread(std::span<const JsonObject::Member> members, Cells& cells) const;

 private:
  std::vector<std::string> names_;
  std::vector<std::string> labels_;  // "NAME":
  std::map<std::string, std::size_t, std::less<>> indexes_;
};

// Parses a stored value into `object`. Nothing, unless it is a JSON object.
std::optional<std::span<const JsonObject::Member>> members_of(ByteView value, JsonObject& object);

}  // namespace regrow::transfer
