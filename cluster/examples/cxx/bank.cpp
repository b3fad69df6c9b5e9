// Makes the transfers on standard input, each exactly once, even if the node crashes meanwhile.
//
//   echo "ann bob 30" | REGROW_CLUSTER=db ./bank

#include <iostream>
#include <regrow/regrow.hpp>
#include <string>

constexpr long kOpeningBalance = 1000;

long balance(const regrow::Table& accounts, const std::string& name) {
  const auto value = accounts.get(name, {.for_update = true});
  return value ? std::stol(*value) : kOpeningBalance;
}

// transact may call this again, but commits it only once.
bool transfer(regrow::Transaction& tx, const std::string& from, const std::string& to, long amount) {
  const regrow::Table accounts = tx.table("accounts");
  const long funds = balance(accounts, from);
  if (amount <= 0 || funds < amount) return false;
  accounts.put(from, std::to_string(funds - amount));
  accounts.put(to, std::to_string(balance(accounts, to) + amount));

  const auto number = tx.table("counters").add("ledger", 1);
  tx.table("ledger").put(regrow::tuple::pack(number), from + " " + to + " " + std::to_string(amount));
  return true;
}

int main() try {
  const regrow::Database db = regrow::connect();
  db.create_table("accounts", {.exist_ok = true});
  db.create_table("ledger", {.exist_ok = true});
  db.create_table("counters", {.exist_ok = true}).insert("ledger", regrow::encode_int(0));

  std::string from, to;
  long amount = 0;
  while (std::cin >> from >> to >> amount) {
    const bool paid = db.transact([&](regrow::Transaction& tx) { return transfer(tx, from, to, amount); });
    std::cout << (paid ? "paid" : "refused") << '\n' << std::flush;
  }
  if (!std::cin.eof()) throw regrow::InvalidArgument("a transfer is written FROM TO AMOUNT");
} catch (const regrow::CommitUnknown& unknown) {
  // The node stayed away for the whole timeout. Once it is back, db.settle(receipt) tells.
  std::cerr << "in doubt, with the receipt " << unknown.receipt() << '\n';
  return 2;
} catch (const regrow::Error& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
