#include "tests/sim/checks/model.hpp"

#include <algorithm>

#include "common/base/limits.hpp"

namespace regrow::sim {
namespace {

ByteView slice(const Operation& operation, ByteView value) {
  return value.substr(std::min<std::size_t>(operation.offset, value.size()), operation.length);
}

template <class Table>
auto range_of(Table& table, const Operation& operation) {
  const auto first = table.lower_bound(operation.key);
  if (!operation.end) return std::pair(first, table.end());
  return std::pair(first, *operation.end <= operation.key ? first : table.lower_bound(*operation.end));
}

// Keys differ at their ends.
std::string shown(ByteView key) {
  return quoted_text(key.substr(key.size() - std::min<std::size_t>(key.size(), 12)));
}

std::optional<std::int64_t> sum_of(ByteView stored, std::int64_t delta) {
  __int128 sum = stored.back() < 0 ? -1 : 0;
  std::memcpy(&sum, stored.data(), stored.size());
  sum += delta;
  const __int128 bound = static_cast<__int128>(1) << (8 * stored.size() - 1);
  if (sum < -bound || sum >= bound) return std::nullopt;
  return static_cast<std::int64_t>(sum);
}

}  // namespace

std::optional<std::string> Model::run(const Transaction& transaction, std::size_t steps) {
  for (std::size_t i = 0; i < steps; ++i) {
    const std::optional<Reply>& reply = transaction.steps[i].reply;
    const std::optional<Error> error = reply ? reply->error : std::nullopt;
    const Verdict verdict = run_step(transaction.steps[i].request, reply && !error ? &*reply : nullptr);
    if (verdict.mismatch) return fmt::format("step {}, {}", i, *verdict.mismatch);
    if (error && error->code != Errc::commit_unknown) {
      if (verdict.error != error->code)
        return fmt::format("step {} should not fail with: {}", i, error->message);
    } else if (verdict.error) {
      return fmt::format("step {} should fail with error {}", i, static_cast<int>(*verdict.error));
    }
  }
  return std::nullopt;
}

Model::Verdict Model::run_step(const Request& request, const Reply* reply) {
  if (request.kind == Request::Kind::check || request.kind == Request::Kind::create_backup) return {};
  if (request.kind == Request::Kind::list_tables) {
    std::vector<std::string> names;
    names.reserve(tables_.size());
    for (const auto& entry : tables_) names.push_back(entry.first);
    if (reply != nullptr && reply->texts != names) return {.mismatch = "the list of tables is wrong"};
    return {};
  }
  if (request.kind != Request::Kind::batch) {
    const bool creates = request.kind == Request::Kind::create_table;
    if (creates == tables_.contains(request.text))
      return {creates ? Errc::already_exists : Errc::unknown_table};
    toggled_table_ = request.text;
    return {};
  }
  for (const Operation& operation : request.operations) {
    if (!tables_.contains(operation.table)) return {Errc::unknown_table};
  }
  if (reply != nullptr && reply->outcomes.size() != request.operations.size())
    return {.mismatch = "the number of results is wrong"};
  for (std::size_t i = 0; i < request.operations.size(); ++i) {
    const Operation& operation = request.operations[i];
    Verdict verdict = run_operation(operation, reply != nullptr ? &reply->outcomes[i] : nullptr);
    if (verdict.mismatch) {
      verdict.mismatch =
          fmt::format("operation {} of kind {} on {} at {}: {}", i, static_cast<int>(operation.kind),
                      operation.table, shown(operation.key), *verdict.mismatch);
    }
    if (verdict.error || verdict.mismatch) return verdict;
  }
  return {};
}

Model::Verdict Model::run_operation(const Operation& operation, const Outcome* seen) {
  Table& table = tables_.at(operation.table);
  const auto expect_number = [&](std::int64_t number) -> Verdict {
    if (seen == nullptr || seen->number == number) return {};
    return {.mismatch = fmt::format("the number is {}, not {}", seen->number, number)};
  };
  if (operation.kind == Operation::Kind::scan) return scan(table, operation, seen);
  if (operation.kind == Operation::Kind::erase_range) {
    std::int64_t count = 0;
    for (auto [row, end] = range_of(table, operation); row != end; ++count)
      set(table, (row++)->first, std::nullopt);
    return expect_number(count);
  }

  const auto row = table.find(operation.key);
  const bool found = row != table.end();
  if (operation.required && operation.kind != Operation::Kind::put &&
      found == (operation.kind == Operation::Kind::insert))
    return {Errc::condition_failed};
  if (seen != nullptr && seen->found != found)
    return {.mismatch = found ? "the row is missing" : "there is a row"};
  if (operation.kind == Operation::Kind::put || (operation.kind == Operation::Kind::insert && !found))
    set(table, operation.key, operation.value);
  if (!found || operation.kind == Operation::Kind::put || operation.kind == Operation::Kind::insert)
    return {};
  if (operation.kind == Operation::Kind::get) {
    if (seen != nullptr && seen->value != slice(operation, row->second))
      return {.mismatch = "the value is wrong"};
    return expect_number(static_cast<std::int64_t>(row->second.size()));
  }
  if (operation.kind == Operation::Kind::erase) {
    set(table, operation.key, std::nullopt);
    return {};
  }

  Bytes value = row->second;
  const std::size_t size = operation.kind == Operation::Kind::add ? operation.length : operation.value.size();
  if (operation.whole_value && size != value.size()) return {Errc::invalid_argument};
  if (operation.offset + size > value.size()) return {Errc::invalid_argument};
  std::optional<std::int64_t> sum;
  if (operation.kind == Operation::Kind::add && !(sum = sum_of(slice(operation, value), operation.delta)))
    return {Errc::invalid_argument};
  std::memcpy(value.data() + operation.offset, sum ? static_cast<const void*>(&*sum) : operation.value.data(),
              size);
  set(table, operation.key, std::move(value));
  return sum ? expect_number(*sum) : Verdict();
}

Model::Verdict Model::scan(const Table& table, const Operation& operation, const Outcome* seen) {
  if (seen == nullptr) return {};
  auto [first, end] = range_of(table, operation);
  std::size_t bytes = 0;
  for (const auto& [key, value] : seen->rows) {
    if (first == end) return {.mismatch = "there is a row " + shown(key)};
    const auto& row = operation.reverse ? *--end : *first++;
    if (row.first != key)
      return {.mismatch = fmt::format("{} comes in place of {}", shown(key), shown(row.first))};
    if (slice(operation, row.second) != value) return {.mismatch = "the value is wrong at " + shown(key)};
    bytes += key.size() + value.size();
  }
  if (operation.limit != 0 && seen->rows.size() > operation.limit) return {.mismatch = "the limit is passed"};
  if (!seen->more && first != end) return {.mismatch = "the row is missing at " + shown(first->first)};
  const bool may_stop =
      (operation.limit != 0 && seen->rows.size() == operation.limit) || bytes > kScanAnswerBytes / 2;
  if (seen->more && !may_stop) return {.mismatch = "it stops early"};
  return {};
}

bool Model::has_row(const Operation& scan, const std::pair<Bytes, Bytes>& row) const {
  const auto table = tables_.find(scan.table);
  if (table == tables_.end() || row.first < scan.key || (scan.end && row.first >= *scan.end)) return false;
  const auto found = table->second.find(row.first);
  return found != table->second.end() && slice(scan, found->second) == row.second;
}

void Model::set(Table& table, const Bytes& key, std::optional<Bytes> value) {
  Change& change = changes_.emplace_back(Change{&table, key});
  if (auto old = table.extract(change.key)) change.before = std::move(old.mapped());
  if (value) table.emplace(change.key, std::move(*value));
}

bool Model::has_changes() const {
  return toggled_table_ || std::any_of(changes_.begin(), changes_.end(), [](const Change& change) {
           const auto now = change.table->find(change.key);
           return now == change.table->end() ? change.before.has_value() : change.before != now->second;
         });
}

void Model::keep() {
  changes_.clear();
  if (toggled_table_ && tables_.erase(*toggled_table_) == 0) tables_[*toggled_table_];
  toggled_table_.reset();
}

void Model::undo() {
  for (; !changes_.empty(); changes_.pop_back()) {
    Change& change = changes_.back();
    change.table->erase(change.key);
    if (change.before) change.table->emplace(std::move(change.key), std::move(*change.before));
  }
  toggled_table_.reset();
}

}  // namespace regrow::sim
