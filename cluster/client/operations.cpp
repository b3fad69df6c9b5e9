#include "cluster/client/operations.hpp"

namespace regrow::client {

Result<std::optional<Bytes>> Operations::get(std::string_view table, ByteView key,
                                             const GetOptions& options) {
  Batch batch;
  batch.get(table, key, options);
  REGROW_LET(results, execute(batch));
  return results[0].found ? std::optional<Bytes>(results[0].value) : std::nullopt;
}

Status Operations::put(std::string_view table, ByteView key, ByteView value) {
  Batch batch;
  batch.put(table, key, value);
  REGROW_TRY(execute(batch));
  return {};
}

// A commit that is settled as done has changed a row. That gives the lost results of insert, del and patch.
Result<bool> Operations::insert(std::string_view table, ByteView key, ByteView value) {
  Batch batch;
  batch.insert(table, key, value);
  REGROW_LET(results, execute(batch));
  return results.are_lost() || !results[0].found;
}

Result<bool> Operations::del(std::string_view table, ByteView key) {
  Batch batch;
  batch.del(table, key);
  REGROW_LET(results, execute(batch));
  return results.are_lost() || results[0].found;
}

Result<std::uint64_t> Operations::delete_range(std::string_view table, const KeyRange& range) {
  Batch batch;
  batch.delete_range(table, range);
  REGROW_LET(results, run_for_results(batch));
  return static_cast<std::uint64_t>(results[0].number);
}

Result<bool> Operations::patch(std::string_view table, ByteView key, std::uint32_t offset, ByteView bytes) {
  Batch batch;
  batch.patch(table, key, offset, bytes);
  REGROW_LET(results, execute(batch));
  return results.are_lost() || results[0].found;
}

Result<std::optional<std::int64_t>> Operations::add(std::string_view table, ByteView key, IntegerField field,
                                                    std::int64_t delta) {
  Batch batch;
  batch.add(table, key, field, delta);
  REGROW_LET(results, run_for_results(batch));
  return results[0].found ? std::optional(results[0].number) : std::nullopt;
}

Scan Operations::scan(std::string_view table, KeyRange range, const ScanOptions& options) {
  return {[this](const Batch& batch) { return execute(batch); }, table, std::move(range), options};
}

}  // namespace regrow::client
