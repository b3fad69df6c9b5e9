#pragma once

#include "cluster/tpcc/profile.hpp"

namespace regrow::tpcc {

// Clause 2.7.4, for all ten districts in one transaction of three round trips. It is not deferred: its client
// waits for it. A district with no order waiting is skipped.
class DeliveryProfile final : public Profile {
 public:
  explicit DeliveryProfile(const DeliveryInput& input) : input_(input) {}

  void begin(RowRequests out) override;
  Result<client::Ending> advance(RowAnswers in, RowRequests out) override;
  Status finish(RowAnswers /*in*/) override { return {}; }
  std::optional<LedgerEntry> ledger_entry() const override;

  // The orders that it delivered.
  const std::vector<OrderKey>& output() const { return orders_; }

 private:
  void claim_orders(RowAnswers& in, RowRequests out);
  void bill_customers(RowAnswers& in, RowRequests out);

  DeliveryInput input_;
  std::vector<OrderKey> orders_;
  Date date_ = 0;
};

}  // namespace regrow::tpcc
