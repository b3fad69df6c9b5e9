#include "cluster/tpcc/ledger_proof.hpp"

#include "cluster/tpcc/findings.hpp"
#include "cluster/tpcc/setup.hpp"

namespace regrow::tpcc {
namespace {

constexpr std::size_t kEvidencePerFetch = 2000;

// Ledger entries whose evidence is fetched together.
class EntryBatch {
 public:
  bool full() const { return evidence_.size() >= kEvidencePerFetch; }

  void add(const LedgerEntry& entry) {
    const std::size_t begin = evidence_.size();
    std::visit([this](const auto& kind) { add_evidence(kind); }, entry);
    if (evidence_.size() > begin) pending_.push_back({entry, begin, evidence_.size()});
  }

  Status prove(const FetchEvidence& fetch, ConditionResult& condition) const {
    if (evidence_.empty()) return {};
    REGROW_LET(stored, fetch(evidence_));
    for (const Pending& pending : pending_) {
      for (std::size_t at = pending.begin; at < pending.end; ++at) {
        if (stored[at] == evidence_[at].expected) continue;
        violate(condition, "{}: {} has {}", ledger_line(pending.entry), name_of(evidence_[at].table),
                stored[at] ? "other values" : "no such row");
        break;
      }
    }
    return {};
  }

 private:
  struct Pending {
    LedgerEntry entry;
    std::size_t begin;  // The entry's range in evidence_.
    std::size_t end;
  };

  template <class Row>
  void expect(const typename Row::Key& key, const Row& row, Columns columns) {
    evidence_.push_back(
        {Row::kTable, pack_key(key), columns, Bytes(bytes_of(row).substr(columns.offset, columns.length))});
  }

  void add_evidence(const NewOrderEntry& entry) {
    const Order order{entry.customer, entry.date, entry.line_count};
    expect(entry.order, order, REGROW_COLUMNS(Order, customer, line_count));
  }

  void add_evidence(const PaymentEntry& entry) {
    expect(entry.history, History{entry.customer, entry.amount, entry.date},
           REGROW_COLUMNS(History, customer, date));
  }

  void add_evidence(const DeliveryEntry& entry) {
    Order order;
    order.carrier = entry.carrier;
    OrderLine line;
    line.delivery_date = entry.date;
    for (DistrictId number = 1; number <= kDistricts; ++number) {
      const OrderKey key{{entry.warehouse.get(), number}, entry.orders[number - 1].get()};
      if (key.id == 0) continue;
      expect(key, order, REGROW_COLUMN(Order, carrier));
      expect({key, 1}, line, REGROW_COLUMN(OrderLine, delivery_date));
    }
  }

  std::vector<Pending> pending_;
  std::vector<Evidence> evidence_;
};

}  // namespace

Result<LedgerProof> prove_ledger(const FetchEvidence& fetch, const CheckOptions& options) {
  REGROW_LET(reader, LedgerReader::open(options.ledger));
  std::error_code unsized;
  const std::uint64_t size = std::filesystem::file_size(options.ledger, unsized);

  LedgerProof proof;
  EntryBatch batch;
  while (true) {
    REGROW_LET(entry, reader.next());
    if (entry) {
      ++proof.commits;
      batch.add(*entry);
      if (!batch.full()) continue;
    }
    REGROW_TRY(unless_stopped(options.stop));
    REGROW_TRY(batch.prove(fetch, proof.condition));
    batch = {};
    if (options.on_progress) {
      options.on_progress({"ledger", reader.bytes_read(), unsized ? 0 : std::max(size, reader.bytes_read())});
    }
    if (!entry) break;
  }
  proof.torn = reader.torn();
  return proof;
}

}  // namespace regrow::tpcc
