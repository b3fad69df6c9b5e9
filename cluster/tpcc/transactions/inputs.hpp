#pragma once

#include <optional>
#include <vector>

#include "cluster/tpcc/tables/random.hpp"
#include "cluster/tpcc/transactions/type.hpp"

// The inputs of the five transactions: what the specification's user types at a terminal.
namespace regrow::tpcc {

struct CustomerChoice {
  DistrictKey district;
  std::optional<Text<16>> last_name;
  CustomerId id = 0;  // Used only if there is no last name.
};

struct NewOrderInput {
  struct Line {
    ItemId item = 0;
    WarehouseId supplier = 0;
    int quantity = 0;
  };

  CustomerKey customer;
  std::vector<Line> lines;
};

struct PaymentInput {
  DistrictKey district;
  CustomerChoice customer;
  std::int32_t amount = 0;
  // These make the history row's key unique.
  std::uint32_t run = 0;
  std::int64_t sequence = 0;
};

struct DeliveryInput {
  WarehouseId warehouse = 0;
  int carrier = 0;
};

struct StockLevelInput {
  DistrictKey district;
  int threshold = 0;
};

// Draws the inputs for all clients of one run, on that run's thread. `setup.runs` is the run's number.
class InputGenerator {
 public:
  InputGenerator(const Setup& setup, int clients, std::uint64_t seed)
      : setup_(setup), clients_(clients), random_(seed) {}

  TransactionType type();

  // Client k, counted from 0, works for warehouse k mod W + 1. If there are fewer clients than warehouses,
  // each client picks at random among the warehouses of k, k + clients, k + 2 * clients and so on, so that no
  // warehouse is idle.
  WarehouseId home(int client);

  NewOrderInput new_order(int client);
  PaymentInput payment(int client);
  CustomerChoice order_status(int client);
  DeliveryInput delivery(int client);
  StockLevelInput stock_level(int client);

 private:
  DistrictKey district_of(WarehouseId warehouse);
  CustomerChoice customer_of(DistrictKey district);

  Setup setup_;
  int clients_;
  Random random_;
  std::int64_t payments_ = 0;
};

}  // namespace regrow::tpcc
