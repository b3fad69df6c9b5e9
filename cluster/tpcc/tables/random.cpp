#include "cluster/tpcc/tables/random.hpp"

namespace regrow::tpcc {
namespace {

constexpr int kNameSpread = 255;
constexpr int kCustomerSpread = 1023;
constexpr int kItemSpread = 8191;

}  // namespace

Text<16> last_name(int number) {
  static constexpr std::array<std::string_view, 10> kSyllables{"BAR", "OUGHT", "ABLE",  "PRI",   "PRES",
                                                               "ESE", "ANTI",  "CALLY", "ATION", "EING"};
  std::string name(kSyllables[number / 100]);
  name += kSyllables[number / 10 % 10];
  name += kSyllables[number % 10];
  return Text<16>(name);
}

int Random::non_uniform(int spread, int constant, int low, int high) {
  const int mask = uniform(0, spread);
  return ((mask | uniform(low, high)) + constant) % (high - low + 1) + low;
}

int Random::last_name_number(const Setup& setup, int constant) {
  return non_uniform(kNameSpread, constant, 0, std::min<int>(kLastNames, setup.customers) - 1);
}

CustomerId Random::customer(const Setup& setup) {
  return non_uniform(kCustomerSpread, setup.customer_constant, 1, setup.customers);
}

ItemId Random::item(const Setup& setup) {
  return non_uniform(kItemSpread, setup.item_constant, 1, setup.items);
}

WarehouseId Random::other_warehouse(const Setup& setup, WarehouseId home) {
  if (setup.warehouses == 1) return home;
  const int other = uniform(1, setup.warehouses - 1);
  return other < home ? other : other + 1;
}

void Random::choose_constants(Setup& setup) {
  const int at_load = uniform(0, kNameSpread);
  int distance = uniform(65, 119);
  if (distance == 96 || distance == 112) ++distance;
  setup.load_name_constant = at_load;
  setup.run_name_constant = at_load + distance <= kNameSpread ? at_load + distance : at_load - distance;
  setup.customer_constant = uniform(0, kCustomerSpread);
  setup.item_constant = uniform(0, kItemSpread);
}

void Random::fill(std::span<char> out, std::string_view alphabet) {
  for (std::size_t at = 0; at < out.size();) {
    std::uint64_t bits = engine_();
    for (const std::size_t end = std::min(out.size(), at + sizeof bits); at < end; ++at, bits >>= 8) {
      out[at] = alphabet[((bits & 0xff) * alphabet.size()) >> 8];
    }
  }
}

}  // namespace regrow::tpcc
