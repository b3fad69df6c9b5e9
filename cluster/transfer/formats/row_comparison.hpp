#pragma once

#include <vector>

#include "cluster/transfer/formats/columns.hpp"

namespace regrow::transfer {

// Compares one row with the rows below it, column by column, to tell a header from data. A name above numbers
// suggests a header. A date above dates, or a word that recurs below, suggests data. Words above other words
// suggest nothing. Immutable.
class RowComparison {
 public:
  RowComparison(const Cells& row, const std::vector<Cells>& below);

  bool is_like_rows() const { return alike_ > 0 ? alike_ >= unlike_ : unlike_ == 0 && faintly_alike_ > 0; }
  bool stands_out() const { return unlike_ > 0 && !is_like_rows(); }

 private:
  void compare(std::string_view cell, const Cells& column, bool may_be_label);

  // The number of columns in which the row resembles the rows below, resembles them faintly, or differs from
  // them.
  std::size_t alike_ = 0;
  std::size_t faintly_alike_ = 0;
  std::size_t unlike_ = 0;
};

}  // namespace regrow::transfer
