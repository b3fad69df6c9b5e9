#pragma once

#include "cluster/tpcc/transactions/profile.hpp"

namespace regrow::tpcc {

// Payment (clause 2.5.2), in two round trips. A customer with bad credit who is chosen by name takes a third
// round trip, because the new C_DATA is made from the old C_DATA.
class PaymentProfile final : public Profile {
 public:
  struct Output {
    Warehouse warehouse;  // Its name and address.
    District district;    // Its name and address.
    CustomerId customer_id = 0;
    Customer customer;  // As after the payment. C_DATA is sure to be filled only for bad credit.
    Date date = 0;
  };

  explicit PaymentProfile(const PaymentInput& input) : input_(input) {}

  void begin(RowRequests out) override;
  Result<client::Ending> advance(RowAnswers in, RowRequests out) override;
  Status finish(RowAnswers in) override;
  std::optional<LedgerEntry> ledger_entry() const override;

  const Output& output() const { return output_; }

 private:
  CustomerKey customer_key() const { return {input_.customer.district, output_.customer_id}; }
  History::Key history_key() const { return {input_.customer.district, input_.run, input_.sequence}; }
  void read_names(RowAnswers& in);
  void fetch_customer(RowRequests out);
  void charge_fetched_customer(RowRequests out);
  void charge_in_place(RowRequests out);
  void book(RowRequests out);

  PaymentInput input_;
  bool has_names_ = false;
  bool customer_fetched_ = false;  // Whether the customer was read before the committing batch.
  Output output_;
};

}  // namespace regrow::tpcc
