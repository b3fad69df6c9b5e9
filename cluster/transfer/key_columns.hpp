#pragma once

#include <string>
#include <vector>

#include "cluster/transfer/columns.hpp"

namespace regrow::transfer {

// The columns that make a row's key, as --key names them. One plain column gives its cell as it is. Several,
// as in "shop,day", or one with a type, as in "id:int", give a tuple.
class KeyColumns {
 public:
  struct Part {
    std::string name;       // As the file spells it.
    std::size_t place = 0;  // Among the names.
    bool is_integer = false;
  };

  KeyColumns() = default;
  explicit KeyColumns(Part only) : parts_{std::move(only)} {}

  // A column whose name is all of `wanted` wins. Errc::not_found lists the names, and gives no advice.
  static Result<KeyColumns> choose(const Cells& names, std::string_view wanted);

  const std::vector<Part>& parts() const { return parts_; }
  bool is_plain() const { return parts_.size() == 1 && !parts_[0].is_integer; }
  // For a message. Empty if there are no parts.
  std::string description() const;

  // `cells` has one for each part. The error lacks the line.
  Status build(const Cells& cells, Bytes& key) const;

 private:
  // As --key takes them, but for the type of one.
  std::string without_type_of(const Part& untyped) const;

  std::vector<Part> parts_;
};

}  // namespace regrow::transfer
