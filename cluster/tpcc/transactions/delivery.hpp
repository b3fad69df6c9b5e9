#pragma once

#include "cluster/tpcc/transactions/profile.hpp"

namespace regrow::tpcc {

// Delivery (clause 2.7.4), for all ten districts in one transaction of three round trips. The client waits
// for the result, although the specification would allow deferring it. A district with no order waiting is
// skipped.
class DeliveryProfile final : public Profile {
 public:
  explicit DeliveryProfile(const DeliveryInput& input) : input_(input) {}

  void begin(RowRequests out) override;
  Result<client::Ending> advance(RowAnswers in, RowRequests out) override;
  Status finish(RowAnswers /*in*/) override { return {}; }
  std::optional<LedgerEntry> ledger_entry() const override;

  // The orders that were delivered.
  const std::vector<OrderKey>& output() const { return orders_; }

 private:
  void take_oldest_orders(RowAnswers& in, RowRequests out);
  void bill_customers(RowAnswers& in, RowRequests out);

  DeliveryInput input_;
  std::vector<OrderKey> orders_;
  Date date_ = 0;
};

}  // namespace regrow::tpcc
