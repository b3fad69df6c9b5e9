#include <boost/test/unit_test.hpp>

#include "cluster/tpcc/ledger_proof.hpp"
#include "tests/support/results.hpp"
#include "tests/unit/tpcc/tables.hpp"

namespace regrow::tpcc {
namespace {

using test::must;

constexpr std::string_view kLines =
    "new_order 1 2 3001 4 5 1700000000000000\n"
    "payment 1 2 3 4 5 600 1700000000000001\n"
    "delivery 1 7 1700000000000002 1 2 3 4 5 6 7 8 0 10\n";

struct Ledger {
  // The entries, written out again.
  Result<std::string> read() {
    REGROW_LET(reader, LedgerReader::open(file.path()));
    std::string lines;
    while (true) {
      REGROW_LET(entry, reader.next());
      if (!entry) break;
      lines += ledger_line(*entry) + '\n';
    }
    torn = reader.torn();
    return lines;
  }

  void append(const LedgerEntry& entry) const {
    LedgerWriter writer = must(LedgerWriter::open(file.path()));
    writer.append(entry);
    must(writer.flush());
  }

  LedgerProof prove(Tables& tables) const {
    const FetchEvidence fetch = [&](std::span<const Evidence> wanted) {
      std::vector<std::optional<Bytes>> stored;
      for (const Evidence& evidence : wanted) {
        const auto row = tables[evidence.table].find(evidence.key);
        stored.emplace_back();
        if (row == tables[evidence.table].end()) continue;
        stored.back() = row->second.substr(evidence.columns.offset, evidence.columns.length);
      }
      return stored;
    };
    return must(prove_ledger(fetch, {file.path()}));
  }

  ScratchFile file;
  bool torn = false;
};

BOOST_FIXTURE_TEST_SUITE(ledger, Ledger)

BOOST_AUTO_TEST_CASE(a_file_cut_anywhere_gives_its_whole_lines_and_can_be_appended_to) {
  for (std::size_t size = 0; size <= kLines.size(); ++size) {
    const std::string_view cut = kLines.substr(0, size);
    const std::string whole(cut.substr(0, cut.rfind('\n') + 1));
    file.write(cut);
    BOOST_TEST(must(read()) == whole);
    BOOST_TEST(torn == (whole.size() != size));
    append(NewOrderEntry{{{9, 8}, 7}, 6, 5, 4});
    BOOST_TEST(must(read()) == whole + "new_order 9 8 7 6 5 4\n");
    BOOST_TEST(!torn);
  }
}

BOOST_AUTO_TEST_CASE(a_malformed_line_is_an_error_that_names_it) {
  const std::vector<std::string> bad{"\n",
                                     "refund 1\n",
                                     "payment 1 2\n",
                                     "new_order 1 2 3 4 5 6 7\n",
                                     "new_order 1 256 3 4 5 6\n",
                                     "new_order -1 2 3 4 5 6\n",
                                     "new_order 1 2 3 4 5 6x\n",
                                     "no newline",
                                     "new_order " + std::string(5000, '1') + '\n'};
  for (const std::string& line : bad) {
    file.write(std::string(kLines) + line);
    const auto result = read();
    BOOST_REQUIRE_MESSAGE(test::fails_with(result, Errc::invalid_argument), line);
    BOOST_TEST(result.error().message.starts_with("line 4 of " + file.path().string()));
  }
}

BOOST_AUTO_TEST_CASE(other_files_are_refused_and_left_alone) {
  BOOST_TEST(test::fails_with(read(), Errc::not_found));
  file.write("my notes");
  BOOST_TEST(test::fails_with(LedgerWriter::open(file.path()), Errc::invalid_argument));
  BOOST_TEST(file.read() == "my notes");
  const auto folder = file.path().parent_path();
  BOOST_TEST(test::fails_with(LedgerWriter::open(folder), Errc::io));
  BOOST_TEST(test::fails_with(must(LedgerReader::open(folder)).next(), Errc::io));
}

BOOST_AUTO_TEST_CASE(each_kind_of_lost_commit_is_counted_once) {
  Tables tables = small_tables();
  const DistrictKey district{1, 1};
  const OrderKey waiting{district, 25};
  const OrderKey delivered{district, 5};
  const Order order = tables.get<Order>(waiting);
  append(NewOrderEntry{waiting, order.customer, order.line_count, order.entry_date});
  append(PaymentEntry{{district, 0, 4}, 4, 1000, order.entry_date});
  append(DeliveryEntry{1, tables.get<Order>(delivered).carrier, order.entry_date, {5}});
  BOOST_TEST(prove(tables).commits == 3U);
  BOOST_TEST(prove(tables).condition.violations == 0U);

  // As when a later order has taken the number of a lost one.
  tables.change<Order>(waiting, [](Order& row) { row.entry_date += 1; });
  BOOST_TEST(prove(tables).condition.violations == 1U);
  tables.erase<History>({district, 0, 4});
  BOOST_TEST(prove(tables).condition.violations == 2U);
  tables.change<OrderLine>({delivered, 1}, [](OrderLine& row) { row.delivery_date += 1; });
  BOOST_TEST(prove(tables).condition.violations == 3U);
  tables.change<Order>(delivered, [](Order& row) { row.carrier = 0; });
  BOOST_TEST(prove(tables).condition.violations == 3U);
}

BOOST_AUTO_TEST_CASE(a_long_ledger_is_proven_to_its_end) {
  std::string lines;
  for (int copy = 0; copy < 500; ++copy) lines += kLines;
  file.write(lines);
  Tables empty;
  BOOST_TEST(prove(empty).condition.violations == 1500U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::tpcc
