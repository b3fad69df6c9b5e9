#pragma once

#include <random>
#include <span>

#include "cluster/tpcc/tables/schema.hpp"

namespace regrow::tpcc {

inline constexpr int kLastNames = 1000;

// Clause 4.3.2.3: three syllables, one for each digit of a number below kLastNames.
Text<16> last_name(int number);

// Draws the specification's random values, for one thread. A seed gives the same values with every standard
// library.
class Random {
 public:
  explicit Random(std::uint64_t seed) : engine_(seed) {}

  // From `low` through `high`.
  int uniform(int low, int high) {
    const auto count = static_cast<std::uint64_t>(high - low) + 1;
    return low + static_cast<int>(((engine_() >> 32) * count) >> 32);
  }
  bool percent(int chance) { return uniform(1, 100) <= chance; }

  // Clause 2.1.6.
  int non_uniform(int spread, int constant, int low, int high);

  int last_name_number(const Setup& setup, int constant);
  CustomerId customer(const Setup& setup);
  ItemId item(const Setup& setup);
  // A warehouse other than `home`, unless there is only one warehouse.
  WarehouseId other_warehouse(const Setup& setup, WarehouseId home);

  // Draws the values of C, with the distance between load and run that clause 2.1.6.1 demands.
  void choose_constants(Setup& setup);

  void fill(std::span<char> out, std::string_view alphabet);

  // The specification's a-string: random letters and digits, with a length from `shortest` to the column's
  // width.
  template <std::size_t width>
  void alphanumeric(Text<width>& out, int shortest = width) {
    out = {};
    fill(std::span<char>(out.chars).first(uniform(shortest, width)),
         "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz");
  }

  template <class T>
  void shuffle(std::vector<T>& items) {
    for (int last = static_cast<int>(items.size()) - 1; last > 0; --last) {
      std::swap(items[last], items[uniform(0, last)]);
    }
  }

 private:
  std::mt19937_64 engine_;
};

}  // namespace regrow::tpcc
