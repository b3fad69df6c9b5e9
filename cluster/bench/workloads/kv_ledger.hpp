#pragma once

#include <functional>
#include <iosfwd>
#include <span>

#include "cluster/bench/workloads/workload.hpp"

// The rows of the key-value workload, and its ledger.
//
// A key is two big-endian u64s. For a loaded row they are the record's number and 0. An inserted row has its
// stamp in place of the 0, so inserts spread over the whole table. A value is a u64 version, which each
// update raises by one, and then ten fields of 100 bytes.
//
// A line of the ledger is RECORD VERSION STAMP. An insert has version 0. The stamp is a random number that
// determines which field was written, and with what text.
namespace regrow::bench::kv {

inline constexpr std::string_view kTable = "usertable";
inline constexpr std::uint32_t kFields = 10;
inline constexpr std::uint32_t kFieldBytes = 100;

Bytes key_of(std::uint64_t record, std::uint64_t stamp = 0);
Bytes new_value(std::uint64_t stamp);
Bytes field_text(std::uint64_t stamp);
constexpr std::uint32_t field_offset(std::uint64_t stamp) {
  return sizeof(std::uint64_t) + stamp % kFields * kFieldBytes;
}

// One acknowledged update or insert: a line of the ledger.
struct Write {
  bool is_insert() const { return version == 0; }
  Bytes key() const { return key_of(record, is_insert() ? stamp : 0); }
  friend auto operator<=>(const Write&, const Write&) = default;

  std::uint64_t record = 0;
  std::uint64_t version = 0;
  std::uint64_t stamp = 0;
};

void append(std::ostream& ledger, const Write& write);
Result<std::vector<Write>> read_ledger(const Path& file);

// Returns the stored value of each key, or an empty value where there is no such row.
using Fetch = std::function<Result<std::vector<Bytes>>(std::span<const Bytes> keys)>;

// Checks that the database has all these writes. A lost update shows as a row whose version is too low, or as
// a version that was acknowledged twice.
Result<Workload::Verdict> prove(std::vector<Write> writes, const Fetch& fetch);

}  // namespace regrow::bench::kv
