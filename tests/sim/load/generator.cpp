#include "tests/sim/load/generator.hpp"

#include <algorithm>
#include <span>

namespace regrow::sim {
namespace {

constexpr std::size_t kNoiseBytes = 128 * kKiB;
constexpr std::size_t kPopulationBatchBytes = 64 * kKiB;

std::size_t bytes_of(const Operation& operation) { return operation.key.size() + operation.value.size(); }

}  // namespace

Generator::Generator(Random& random) : random_(random), hot_keys_(2 + random.below(12)) {
  tables_ = {{"small", 600, 0, 12, 60},
             {"long_keys", 240, 700 + random.below(320), 0, 200},
             {"wide", 500, 4, 100, 1800},
             {"large", 24, 0, 1500, 40 * kKiB},
             {"passing", 60, 8, 12, 5000}};
  // Runs of one byte between random ones, so that blocks compress, but not to nothing.
  while (noise_.size() < kNoiseBytes) {
    append_fixed(noise_, random.next());
    noise_.append(random.below(256), static_cast<char>(random.next()));
  }
}

// The empty key is a key too.
Bytes Generator::key(const Table& table, std::uint64_t number) const {
  if (number == 0) return {};
  Bytes key(table.key_padding, 'k');
  append_ordered(key, static_cast<std::uint16_t>(number));
  if (number % 7 == 0) key.push_back('\0');
  return key;
}

// No two are alike, unless they are very short.
Bytes Generator::value(std::size_t size) {
  Bytes value;
  append_fixed(value, static_cast<std::uint32_t>(++values_));
  value.append(noise_, random_.below(noise_.size() - size), size);
  value.resize(size);
  return value;
}

std::uint64_t Generator::key_number(const Table& table) {
  return random_.below(random_.one_in(3) ? hot_keys_ : table.keys);
}

Operation Generator::put(const Table& table, std::uint64_t number) {
  const std::size_t spread = table.most_value_bytes - table.least_value_bytes;
  // Now and then a row moves onto overflow pages, or off them.
  const std::size_t size =
      random_.one_in(100) ? random_.below(12 * kKiB) : table.least_value_bytes + random_.below(spread);
  return {Operation::Kind::put, table.name, key(table, number), value(size)};
}

Operation Generator::scan(const Table& table) {
  const std::uint64_t first = key_number(table);
  Operation operation{Operation::Kind::scan, table.name, key(table, first)};
  if (!random_.one_in(6)) operation.end = key(table, first + random_.below(4 + table.keys / 20));
  if (!operation.end || random_.one_in(2)) operation.limit = 1 + random_.below(8);
  if (table.most_value_bytes > 8 * kKiB || random_.one_in(4)) operation.length = random_.below(300);
  operation.reverse = random_.one_in(2);
  return operation;
}

Operation Generator::read(const Table& table) {
  Operation operation = random_.one_in(3)
                            ? scan(table)
                            : Operation{Operation::Kind::get, table.name, key(table, key_number(table))};
  if (random_.one_in(4)) {
    operation.offset = random_.below(table.most_value_bytes);
    operation.length = random_.below(table.most_value_bytes / 4);
  }
  operation.for_update = random_.one_in(5);
  return operation;
}

Operation Generator::write(const Table& table) {
  const std::uint64_t number = key_number(table);
  const std::uint64_t choice = random_.below(20);
  Operation operation =
      choice < 10 ? put(table, number) : Operation{Operation::Kind::erase, table.name, key(table, number)};
  operation.required = random_.one_in(30);
  // Mostly within the value.
  const std::size_t room =
      random_.one_in(8) ? table.most_value_bytes / 2 : std::max<std::size_t>(table.least_value_bytes, 9) - 8;
  if (choice < 3) {
    operation.kind = Operation::Kind::insert;
  } else if (choice == 12) {
    operation.kind = Operation::Kind::erase_range;
    operation.end = key(table, number + random_.below(random_.one_in(8) ? table.keys / 8 : 4));
    operation.required = false;
  } else if (choice > 16) {
    operation.kind = Operation::Kind::add;
    operation.offset = random_.below(room);
    operation.length = 1U << random_.below(4);
    operation.delta = static_cast<std::int64_t>(random_.below(21)) - 10;
    operation.whole_value = operation.offset == 0 && operation.delta % 3 == 0;
  } else if (choice > 12) {
    operation.kind = Operation::Kind::patch;
    operation.offset = random_.below(room);
    operation.value = value(1 + random_.below(random_.one_in(8) ? room : 8));
  }
  return operation;
}

const Generator::Table& Generator::any_table() {
  constexpr std::size_t kByFrequency[] = {0, 0, 0, 0, 0, 0, 1, 1, 1, 2, 2, 2, 2, 3, 4};
  return tables_[kByFrequency[random_.below(std::size(kByFrequency))]];
}

std::vector<Request> Generator::population() {
  std::vector<Request> batches(1);
  std::size_t bytes = 0;
  for (const Table& table : std::span(tables_).first(tables_.size() - 1)) {
    for (std::uint64_t number = 0; number < table.keys; ++number) {
      if (random_.one_in(4)) continue;
      if (bytes > kPopulationBatchBytes) batches.emplace_back(), bytes = 0;
      bytes += bytes_of(batches.back().operations.emplace_back(put(table, number)));
    }
  }
  return batches;
}

// Rewrites a stretch of one table, which splits and merges pages and forces dirty ones out of the pool.
std::vector<Request> Generator::large_transaction() {
  const Table& table = any_table();
  std::uint64_t number = random_.below(table.keys);
  std::vector<Request> batches(2 + random_.below(4));
  if (random_.one_in(2)) {
    batches.front().operations.push_back({Operation::Kind::erase_range,
                                          table.name,
                                          key(table, number),
                                          {},
                                          key(table, number + table.keys / 4)});
  }
  const std::size_t batch_bytes = random_.one_in(12) ? 160 * kKiB : 20 * kKiB;
  for (Request& batch : batches) {
    for (std::size_t bytes = 0; bytes < batch_bytes; ++number)
      bytes += 300 + bytes_of(batch.operations.emplace_back(put(table, number % table.keys)));
  }
  return batches;
}

std::vector<Request> Generator::transaction() {
  const std::uint64_t choice = random_.below(100);
  if (choice < 2) return large_transaction();
  if (choice < 5) {
    Request browse{.operations = {scan(any_table())}};
    browse.operations.front().read_committed = true;
    return {browse};
  }
  const bool only_reads = choice < 25;
  const Table& favourite = any_table();
  std::vector<Request> batches(1 + random_.below(3));
  for (Request& batch : batches) {
    for (std::uint64_t left = random_.below(5); left > 0; --left) {
      const Table& table = random_.one_in(2) ? favourite : any_table();
      batch.operations.push_back(only_reads || random_.one_in(2) ? read(table) : write(table));
    }
  }
  // A read that is made again shows a lock that was missing, whatever the order of commits.
  if (!batches.front().operations.empty() && batches.front().operations.front().kind <= Operation::Kind::scan)
    batches.back().operations.push_back(Operation(batches.front().operations.front()));
  return batches;
}

}  // namespace regrow::sim
