#include "cluster/tpcc/transactions/new_order.hpp"

#include <numeric>
#include <tuple>

namespace regrow::tpcc {
namespace {

constexpr Columns kBuyer = REGROW_COLUMNS(Customer, last, discount);
constexpr Columns kOffer = REGROW_COLUMNS(Item, name, data);
constexpr Columns kStockCounters = REGROW_COLUMNS(Stock, quantity, remote_count);
constexpr Columns kDistrictTax = REGROW_COLUMN(District, tax);
constexpr Columns kWarehouseTax = REGROW_COLUMN(Warehouse, tax);
constexpr int kRestock = 91;

bool is_original(const Text<50>& data) { return data.view().find(kOriginal) != std::string_view::npos; }

}  // namespace

NewOrderProfile::NewOrderProfile(NewOrderInput input)
    : input_(std::move(input)), by_stock_(input_.lines.size()) {
  REGROW_ASSERT(input_.lines.size() <= kMaxOrderLines);
  std::iota(by_stock_.begin(), by_stock_.end(), 0);
  const auto place = [&](std::uint8_t line) {
    return std::tuple(input_.lines[line].supplier, input_.lines[line].item, line);
  };
  std::sort(by_stock_.begin(), by_stock_.end(),
            [&](std::uint8_t left, std::uint8_t right) { return place(left) < place(right); });
}

Stock::Key NewOrderProfile::stock_key(std::size_t line) const {
  return {input_.lines[line].supplier, input_.lines[line].item};
}

// An order may name an item twice. Its stock row is then read once, and each line sees the changes so far.
bool NewOrderProfile::shares_stock_with_previous(std::size_t rank) const {
  return rank > 0 && pack_key(stock_key(by_stock_[rank])) == pack_key(stock_key(by_stock_[rank - 1]));
}

// The columns from this district's S_DIST to the row's end. One wide get is cheaper than two narrow gets.
Columns NewOrderProfile::stock_columns() const {
  const auto offset =
      static_cast<std::uint32_t>(offsetof(Stock, district_info) + (district().number - 1) * sizeof(Text<24>));
  return {offset, kAllColumns<Stock>.length - offset};
}

void NewOrderProfile::begin(RowRequests out) {
  out.get<Customer>(input_.customer, kBuyer);
  for (std::size_t rank = 0; rank < by_stock_.size(); ++rank) {
    const Stock::Key key = stock_key(by_stock_[rank]);
    out.get<Item>({key.item}, kOffer, Lock::shared, client::Required::no);
    if (shares_stock_with_previous(rank)) continue;
    out.get<Stock>(key, stock_columns(), Lock::exclusive, client::Required::no);
  }
  out.add<District>(district(), REGROW_COLUMN(District, next_order), 1);
  out.get<District>(district(), kDistrictTax);
}

Result<client::Ending> NewOrderProfile::advance(RowAnswers in, RowRequests out) {
  Customer customer;
  in.read(customer, kBuyer);
  output_.last_name = customer.last;
  output_.credit = customer.credit;
  output_.discount = customer.discount;

  std::array<std::optional<OrderLine>, kMaxOrderLines> lines;
  Stock stock;
  for (std::size_t rank = 0; rank < by_stock_.size(); ++rank) {
    const std::size_t line = by_stock_[rank];
    const bool has_stock_result = !shares_stock_with_previous(rank);
    if (!in.peek().found) {
      in.skip(has_stock_result ? 2 : 1);
      continue;
    }
    Item item;
    in.read(item, kOffer);
    if (has_stock_result) in.read(stock, stock_columns());
    lines[line] = supply(line, item, stock);
    out.patch(stock_key(line), stock, kStockCounters);
  }

  output_.order = static_cast<OrderId>(in.next().number - 1);
  output_.date = current_date();
  District district_row;
  in.read(district_row, kDistrictTax);
  output_.district_tax = district_row.tax;
  REGROW_TRY(in.status());

  insert_order(out);
  client::Ending ending = client::Ending::commit;
  for (std::size_t line = 0; line < input_.lines.size(); ++line) {
    if (lines[line]) {
      out.insert({{district(), output_.order}, static_cast<std::uint8_t>(line + 1)}, *lines[line]);
    } else {
      ending = client::Ending::rollback;
    }
  }
  out.get<Warehouse>({district().warehouse}, kWarehouseTax);
  return ending;
}

OrderLine NewOrderProfile::supply(std::size_t line, const Item& item, Stock& stock) {
  const NewOrderInput::Line& wanted = input_.lines[line];
  stock.quantity += (stock.quantity - wanted.quantity >= kMinStock ? 0 : kRestock) - wanted.quantity;
  stock.ytd += wanted.quantity;
  stock.order_count += 1;
  if (wanted.supplier != district().warehouse) stock.remote_count += 1;

  const std::int32_t amount = wanted.quantity * item.price;
  output_.lines[line] = {item.name, stock.quantity, is_original(item.data) && is_original(stock.data),
                         item.price, amount};
  return {
      wanted.item, wanted.supplier, wanted.quantity, amount, 0, stock.district_info[district().number - 1]};
}

void NewOrderProfile::insert_order(RowRequests out) const {
  const bool all_local = std::all_of(input_.lines.begin(), input_.lines.end(),
                                     [&](const auto& line) { return line.supplier == district().warehouse; });
  const OrderKey key{district(), output_.order};
  const auto line_count = static_cast<std::uint32_t>(input_.lines.size());
  out.insert({input_.customer, output_.order}, OrderByCustomer{});
  out.insert(key, Order{input_.customer.id.get(), output_.date, line_count, all_local});
  out.insert(key, NewOrder{});
}

Status NewOrderProfile::finish(RowAnswers in) {
  Warehouse warehouse;
  in.skip_to_last();
  in.read(warehouse, kWarehouseTax);
  output_.warehouse_tax = warehouse.tax;

  Cents sum = 0;
  for (const Output::Line& line : output_.lines) sum += line.amount;
  output_.total = sum * (kRateUnit - output_.discount) *
                  (kRateUnit + output_.warehouse_tax + output_.district_tax) / (kRateUnit * kRateUnit);
  return in.status();
}

std::optional<LedgerEntry> NewOrderProfile::ledger_entry() const {
  return NewOrderEntry{{district(), output_.order},
                       input_.customer.id.get(),
                       static_cast<std::uint32_t>(input_.lines.size()),
                       output_.date};
}

}  // namespace regrow::tpcc
