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

// Settling reports a commit only if it changed a row. So lost results of insert, del and patch mean success.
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
  REGROW_LET(results, execute_for_results(batch, {}));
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
  REGROW_LET(results, execute_for_results(batch, {}));
  return results[0].found ? std::optional(results[0].number) : std::nullopt;
}

Scan Operations::scan(std::string_view table, KeyRange range, const ScanOptions& options) {
  return {*this, table, std::move(range), options};
}

Scan::Scan(Operations& source, std::string_view table, KeyRange range, const ScanOptions& options)
    : source_(&source), table_(table), range_(std::move(range)), options_(options) {
  // Even an empty range is asked for, so that an unknown table is reported.
  if (range_.empty()) range_.end = range_.begin;
}

const Row* Scan::next() {
  if (unread_.empty() && !exhausted_) status_ = fetch_page();
  if (unread_.empty()) return nullptr;
  const Row* const row = &unread_.front();
  unread_ = unread_.subspan(1);
  return row;
}

Status Scan::fetch_page() {
  exhausted_ = true;
  Batch batch;
  batch.scan(table_, range_, options_);
  REGROW_LET(page, source_->execute(batch));
  page_ = std::move(page);
  unread_ = page_[0].rows;

  if (options_.limit != 0) {
    if (unread_.size() >= options_.limit) return {};
    options_.limit -= unread_.size();
  }
  if (!page_[0].more) return {};
  if (unread_.empty()) return fail(Errc::malformed, "the node cut a scan short without a row to go on from");
  range_ = options_.reverse ? range_.below(unread_.back().key) : range_.above(unread_.back().key);
  exhausted_ = range_.empty();
  return {};
}

}  // namespace regrow::client
