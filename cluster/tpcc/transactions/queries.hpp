#pragma once

#include "cluster/tpcc/transactions/profile.hpp"

// The two transactions that only read.
namespace regrow::tpcc {

// OrderStatus (clause 2.6.2), in two round trips, or three for a customer who is chosen by name.
class OrderStatusProfile final : public Profile {
 public:
  struct Output {
    CustomerId customer_id = 0;
    Customer customer;  // Its names and balance.
    OrderId order_id = 0;
    Order order;
    std::vector<OrderLine> lines;  // Without OL_DIST_INFO.
  };

  explicit OrderStatusProfile(const CustomerChoice& input) : input_(input) {}

  void begin(RowRequests out) override;
  Result<client::Ending> advance(RowAnswers in, RowRequests out) override;
  Status finish(RowAnswers in) override;

  const Output& output() const { return output_; }

 private:
  CustomerKey customer_key() const { return {input_.district, output_.customer_id}; }
  void find_last_order(RowRequests out) const;

  CustomerChoice input_;
  bool choosing_ = false;
  Output output_;
};

// StockLevel (clause 2.8.2), in two round trips. It locks the district before the stock, against the writers'
// order, and so can deadlock with a NewOrder of that district. The specification would allow it to read
// without locks instead.
class StockLevelProfile final : public Profile {
 public:
  explicit StockLevelProfile(const StockLevelInput& input) : input_(input) {}

  void begin(RowRequests out) override;
  Result<client::Ending> advance(RowAnswers in, RowRequests out) override;
  Status finish(RowAnswers in) override;

  // How many of the recently ordered items are below the threshold.
  int output() const { return low_stock_; }

 private:
  StockLevelInput input_;
  std::vector<ItemId> items_;
  int low_stock_ = 0;
};

}  // namespace regrow::tpcc
