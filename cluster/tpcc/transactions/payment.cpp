#include "cluster/tpcc/transactions/payment.hpp"

namespace regrow::tpcc {
namespace {

constexpr Columns kWarehouseName = REGROW_COLUMN(Warehouse, name);
constexpr Columns kDistrictName = REGROW_COLUMN(District, name);
constexpr Columns kWarehouseAddress = REGROW_COLUMNS(Warehouse, name, address);
constexpr Columns kDistrictAddress = REGROW_COLUMNS(District, name, address);
constexpr Columns kAllButData = REGROW_COLUMNS(Customer, address, payment_count);

}  // namespace

// The history row needs both names before the hot rows may be locked. No transaction changes a name, so
// reading them without a lock is still serializable.
void PaymentProfile::begin(RowRequests out) {
  has_names_ = false;
  customer_fetched_ = false;
  const client::ScanOptions unlocked{.limit = 1, .read_committed = true};
  out.scan<Warehouse>(input_.district.warehouse, kWarehouseName, unlocked);
  out.scan<District>(input_.district, kDistrictName, unlocked);
  if (input_.customer.last_name) {
    find_by_name(input_.customer, out);
  } else {
    output_.customer_id = input_.customer.id;
    fetch_customer(out);
  }
}

Result<client::Ending> PaymentProfile::advance(RowAnswers in, RowRequests out) {
  if (!has_names_) read_names(in);
  if (customer_fetched_) {
    in.read(output_.customer, kAllColumns<Customer>);
    REGROW_TRY(in.status());
    charge_fetched_customer(out);
  } else {
    CustomerByName match;
    output_.customer_id = middle_match(in, match);
    REGROW_TRY(in.status());
    if (match.credit.view() == kBadCredit) {
      fetch_customer(out);
      return client::Ending::keep_open;
    }
    charge_in_place(out);
  }
  book(out);
  return client::Ending::commit;
}

void PaymentProfile::read_names(RowAnswers& in) {
  for (const client::Row& row : in.rows<Warehouse>()) in.read(row, output_.warehouse, kWarehouseName);
  for (const client::Row& row : in.rows<District>()) in.read(row, output_.district, kDistrictName);
  has_names_ = true;
}

void PaymentProfile::fetch_customer(RowRequests out) {
  out.get<Customer>(customer_key(), kAllColumns<Customer>, Lock::exclusive);
  customer_fetched_ = true;
}

void PaymentProfile::charge_fetched_customer(RowRequests out) {
  Customer& customer = output_.customer;
  customer.balance += -input_.amount;
  customer.ytd_payment += input_.amount;
  customer.payment_count += 1;
  if (customer.credit.view() != kBadCredit) {
    out.patch(customer_key(), customer, REGROW_COLUMNS(Customer, balance, payment_count));
    return;
  }
  const DistrictKey home = input_.customer.district;
  customer.data =
      Text<500>(fmt::format("{} {} {} {} {} {}.{:02} {}", output_.customer_id, home.number,
                            home.warehouse.get(), input_.district.number, input_.district.warehouse.get(),
                            input_.amount / 100, input_.amount % 100, customer.data.view()));
  out.patch(customer_key(), customer, REGROW_COLUMNS(Customer, balance, data));
}

void PaymentProfile::charge_in_place(RowRequests out) {
  out.add<Customer>(customer_key(), REGROW_COLUMN(Customer, balance), -input_.amount);
  out.add<Customer>(customer_key(), REGROW_COLUMN(Customer, ytd_payment), input_.amount);
  out.add<Customer>(customer_key(), REGROW_COLUMN(Customer, payment_count), 1);
  out.get<Customer>(customer_key(), kAllButData);
}

// Each hot row is written before it is read, so that its lock is never upgraded.
void PaymentProfile::book(RowRequests out) {
  output_.date = current_date();
  const Text<24> names(fmt::format("{}    {}", output_.warehouse.name.view(), output_.district.name.view()));
  out.insert(history_key(),
             History{output_.customer_id, input_.amount, output_.date, input_.district, names});
  out.add<District>(input_.district, REGROW_COLUMN(District, ytd), input_.amount);
  out.get<District>(input_.district, kDistrictAddress);
  out.add<Warehouse>({input_.district.warehouse}, REGROW_COLUMN(Warehouse, ytd), input_.amount);
  out.get<Warehouse>({input_.district.warehouse}, kWarehouseAddress);
}

Status PaymentProfile::finish(RowAnswers in) {
  if (!customer_fetched_) {
    in.skip(3);
    in.read(output_.customer, kAllButData);
  }
  in.skip_to_last(3);
  in.read(output_.district, kDistrictAddress);
  in.skip();
  in.read(output_.warehouse, kWarehouseAddress);
  return in.status();
}

std::optional<LedgerEntry> PaymentProfile::ledger_entry() const {
  return PaymentEntry{history_key(), output_.customer_id, input_.amount, output_.date};
}

}  // namespace regrow::tpcc
