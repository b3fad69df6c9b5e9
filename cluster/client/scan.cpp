#include "cluster/client/scan.hpp"

namespace regrow::client {

Scan::Scan(Fetch fetch, std::string_view table, KeyRange range, const ScanOptions& options)
    : fetch_(std::move(fetch)), table_(table), range_(std::move(range)), options_(options) {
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
  REGROW_LET(page, fetch_(batch));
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
