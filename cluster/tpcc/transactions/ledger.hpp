#pragma once

#include <filesystem>
#include <fstream>
#include <optional>
#include <variant>

#include "cluster/tpcc/tables/schema.hpp"
#include "common/base/error.hpp"

// The ledger: a text file with a line for each acknowledged write transaction.
//
//   new_order WAREHOUSE DISTRICT ORDER CUSTOMER LINES DATE
//   payment CUSTOMER_WAREHOUSE CUSTOMER_DISTRICT RUN SEQUENCE CUSTOMER CENTS DATE
//   delivery WAREHOUSE CARRIER DATE ORDER...        one order for each district, or 0 if it had none waiting
//
// Dates are in microseconds, so that a lost transaction differs from a later transaction that got the same
// order number. A last line without a newline is torn, and is ignored. The next writer ends that line with "
// torn".
namespace regrow::tpcc {

struct NewOrderEntry {
  OrderKey order;
  Number<CustomerId> customer;
  Number<std::uint32_t> line_count;
  Number<Date> date;
};

struct PaymentEntry {
  History::Key history;
  Number<CustomerId> customer;
  Number<std::int32_t> amount;
  Number<Date> date;
};

struct DeliveryEntry {
  Number<WarehouseId> warehouse;
  Number<std::uint16_t> carrier;
  Number<Date> date;
  std::array<Number<OrderId>, kDistricts> orders;
};

using LedgerEntry = std::variant<NewOrderEntry, PaymentEntry, DeliveryEntry>;

// The entry's line, without the newline.
std::string ledger_line(const LedgerEntry& entry);

// Reads a ledger's entries in order, and skips torn lines. For one thread.
class LedgerReader {
 public:
  static Result<LedgerReader> open(const std::filesystem::path& path);

  // Returns nothing at the end of the file.
  Result<std::optional<LedgerEntry>> next();

  bool torn() const { return torn_; }
  std::uint64_t bytes_read() const { return bytes_read_; }

 private:
  std::filesystem::path path_;
  std::ifstream file_;
  std::uint64_t line_number_ = 0;
  std::uint64_t bytes_read_ = 0;
  bool torn_ = false;
};

// Appends to a ledger. A run owns it, on the run's thread. Each write holds only whole lines, so that runs at
// the same time can share a file.
class LedgerWriter {
 public:
  // Creates the file if it is missing. Refuses a file that holds something other than a ledger.
  static Result<LedgerWriter> open(const std::filesystem::path& path);

  // Keeps the line in memory until the next flush.
  void append(const LedgerEntry& entry);
  Status flush();

 private:
  std::filesystem::path path_;
  std::ofstream file_;
  std::string pending_;
};

}  // namespace regrow::tpcc
