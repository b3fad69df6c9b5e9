#pragma once

#include "cluster/tpcc/transactions/profile.hpp"

namespace regrow::tpcc {

// NewOrder (clause 2.4.2), in two round trips. An order with an unknown item does all its other work, and
// then rolls back.
class NewOrderProfile final : public Profile {
 public:
  struct Output {
    struct Line {
      Text<24> item_name;
      int stock_quantity = 0;
      bool brand = false;
      Cents price = 0;
      Cents amount = 0;
    };

    OrderId order = 0;
    Date date = 0;
    Text<16> last_name;
    Text<2> credit;
    Rate discount = 0;
    Rate district_tax = 0;
    Rate warehouse_tax = 0;
    Cents total = 0;
    std::array<Line, kMaxOrderLines> lines;  // In the order of the input's lines.
  };

  explicit NewOrderProfile(NewOrderInput input);

  void begin(RowRequests out) override;
  Result<client::Ending> advance(RowAnswers in, RowRequests out) override;
  Status finish(RowAnswers in) override;
  std::optional<LedgerEntry> ledger_entry() const override;

  const Output& output() const { return output_; }

 private:
  DistrictKey district() const { return input_.customer.district; }
  Stock::Key stock_key(std::size_t line) const;
  bool shares_stock_with_previous(std::size_t rank) const;
  Columns stock_columns() const;
  OrderLine supply(std::size_t line, const Item& item, Stock& stock);
  void insert_order(RowRequests out) const;

  NewOrderInput input_;
  std::vector<std::uint8_t> by_stock_;  // Indexes of the lines, in the order of their stock rows' keys.
  Output output_;
};

}  // namespace regrow::tpcc
