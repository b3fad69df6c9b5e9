#include "cluster/tpcc/transactions/inputs.hpp"

namespace regrow::tpcc {

TransactionType InputGenerator::type() {
  // Clause 5.2.3, in the order of TransactionType.
  static constexpr std::array<int, kTransactionNames.size()> kPercent{45, 43, 4, 4, 4};
  int percent = random_.uniform(0, 99);
  std::size_t type = 0;
  while (percent >= kPercent[type]) percent -= kPercent[type++];
  return static_cast<TransactionType>(type);
}

WarehouseId InputGenerator::home(int client) {
  const int further = std::max(setup_.warehouses - 1 - client, 0) / clients_;
  return (client + clients_ * random_.uniform(0, further)) % setup_.warehouses + 1;
}

DistrictKey InputGenerator::district_of(WarehouseId warehouse) {
  return {warehouse, static_cast<DistrictId>(random_.uniform(1, kDistricts))};
}

CustomerChoice InputGenerator::customer_of(DistrictKey district) {
  if (!random_.percent(60)) return {district, std::nullopt, random_.customer(setup_)};
  return {district, last_name(random_.last_name_number(setup_, setup_.run_name_constant))};
}

// Clause 2.4.1.
NewOrderInput InputGenerator::new_order(int client) {
  const WarehouseId warehouse = home(client);
  NewOrderInput input{{district_of(warehouse), random_.customer(setup_)}};
  input.lines.resize(random_.uniform(kMinOrderLines, kMaxOrderLines));
  for (NewOrderInput::Line& line : input.lines) {
    line.item = random_.item(setup_);
    line.supplier = random_.percent(1) ? random_.other_warehouse(setup_, warehouse) : warehouse;
    line.quantity = random_.uniform(1, 10);
  }
  if (random_.percent(1)) input.lines.back().item = setup_.items + 1;
  return input;
}

// Clause 2.5.1.
PaymentInput InputGenerator::payment(int client) {
  const WarehouseId warehouse = home(client);
  const DistrictKey district = district_of(warehouse);
  const bool remote = random_.percent(15);
  return {district, customer_of(remote ? district_of(random_.other_warehouse(setup_, warehouse)) : district),
          random_.uniform(100, 500000), setup_.runs, ++payments_};
}

// Clause 2.6.1.
CustomerChoice InputGenerator::order_status(int client) { return customer_of(district_of(home(client))); }

// Clause 2.7.1.
DeliveryInput InputGenerator::delivery(int client) { return {home(client), random_.uniform(1, kCarriers)}; }

// Clause 2.8.1: each of a warehouse's terminals watches a district of its own.
StockLevelInput InputGenerator::stock_level(int client) {
  const auto district = static_cast<DistrictId>(client / setup_.warehouses % kDistricts + 1);
  return {{home(client), district}, random_.uniform(10, 20)};
}

}  // namespace regrow::tpcc
