#include "cluster/bench/workloads/kv_ledger.hpp"

#include <algorithm>
#include <fstream>
#include <random>

#include "common/base/posix.hpp"

namespace regrow::bench::kv {
namespace {

constexpr std::size_t kKeysPerFetch = 1000;
constexpr std::size_t kMostProblems = 10;
constexpr std::size_t kValueBytes = sizeof(std::uint64_t) + kFields * kFieldBytes;

void report(Workload::Verdict& verdict, const Write& write, std::string_view what) {
  if (verdict.problems.size() >= kMostProblems) return;
  verdict.problems.push_back(
      fmt::format("the write {} {} {} {}", write.record, write.version, write.stamp, what));
}

bool shows(ByteView stored, const Write& write) {
  if (write.is_insert()) return stored == new_value(write.stamp);
  if (stored.size() != kValueBytes) return false;
  const auto version = load<std::uint64_t>(stored.data());
  if (version != write.version) return version > write.version;
  return stored.substr(field_offset(write.stamp), kFieldBytes) == field_text(write.stamp);
}

}  // namespace

Bytes key_of(std::uint64_t record, std::uint64_t stamp) {
  Bytes key;
  append_ordered(key, record);
  append_ordered(key, stamp);
  return key;
}

// The text is printable and random like YCSB's, so that it compresses no better than YCSB's does.
Bytes field_text(std::uint64_t stamp) {
  std::linear_congruential_engine<std::uint64_t, 6364136223846793005U, 1, 0> random(stamp);
  Bytes text(kFieldBytes, ' ');
  for (char& letter : text) letter = static_cast<char>('0' + (random() >> 58));
  return text;
}

Bytes new_value(std::uint64_t stamp) {
  Bytes value(sizeof(std::uint64_t), '\0');
  for (std::uint32_t field = 0; field < kFields; ++field) value += field_text(stamp * kFields + field);
  return value;
}

void append(std::ostream& ledger, const Write& write) {
  ledger << fmt::format("{} {} {}\n", write.record, write.version, write.stamp);
}

Result<std::vector<Write>> read_ledger(const Path& file) {
  std::ifstream ledger(file);
  if (!ledger) return posix::failure("open", file);
  std::vector<Write> writes;
  for (Write write; ledger >> write.record >> write.version >> write.stamp;) writes.push_back(write);
  if (ledger.eof()) return writes;
  return fail(Errc::malformed, "{}:{} is not a line of a ledger; remove the work folder", file.string(),
              writes.size() + 1);
}

Result<Workload::Verdict> prove(std::vector<Write> writes, const Fetch& fetch) {
  Workload::Verdict verdict{writes.size()};
  std::sort(writes.begin(), writes.end());
  std::vector<Write> last_writes;  // The newest write of each row.
  for (const Write& write : writes) {
    if (last_writes.empty() || last_writes.back().key() != write.key()) {
      last_writes.push_back(write);
      continue;
    }
    if (last_writes.back().version == write.version) report(verdict, write, "took the place of a lost one");
    last_writes.back() = write;
  }

  for (std::size_t first = 0; first < last_writes.size(); first += kKeysPerFetch) {
    std::vector<Bytes> keys(std::min(kKeysPerFetch, last_writes.size() - first));
    for (std::size_t i = 0; i < keys.size(); ++i) keys[i] = last_writes[first + i].key();
    REGROW_LET(values, fetch(keys));
    for (std::size_t i = 0; i < keys.size(); ++i) {
      if (!shows(values.at(i), last_writes[first + i])) report(verdict, last_writes[first + i], "is lost");
    }
  }
  return verdict;
}

}  // namespace regrow::bench::kv
