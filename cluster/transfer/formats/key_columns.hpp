#pragma once

#include <string>
#include <vector>

#include "cluster/transfer/formats/columns.hpp"

namespace regrow::transfer {

// The columns that make a row's key, as --key names them. With one column and no type, the key is that
// column's cell as it is. With several columns ("shop,day") or a type ("id:int"), the key is a tuple. A
// file's reader owns it.
class KeyColumns {
 public:
  struct Part {
    std::string name;       // As the file spells it.
    std::size_t place = 0;  // The column's index in the names that `choose` was given.
    bool is_integer = false;
  };

  KeyColumns() = default;
  explicit KeyColumns(Part only) : parts_{std::move(only)} {}

  // Finds the columns that `wanted` names. If one column's name is the whole of `wanted`, commas included,
  // that column wins. An Errc::not_found lists the names, and the caller adds the advice.
  static Result<KeyColumns> choose(const Cells& names, std::string_view wanted);

  const std::vector<Part>& parts() const { return parts_; }
  bool is_plain() const { return parts_.size() == 1 && !parts_[0].is_integer; }
  // The columns in words, for a message. Empty if there are no parts.
  std::string description() const;

  // Builds the key from one cell for each part. Errc::not_found means a blank cell. The caller adds the line
  // number.
  Status build(const Cells& cells, Bytes& key) const;

 private:
  // The argument of --key that names the same columns, but without the type of `untyped`.
  std::string without_type_of(const Part& untyped) const;

  std::vector<Part> parts_;
};

}  // namespace regrow::transfer
