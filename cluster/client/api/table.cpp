#include "cluster/client/api/bridge.hpp"

namespace regrow {
inline namespace v1 {
using namespace internal;

struct internal::Cursor {
  std::shared_ptr<Scope> scope;  // Keeps the source of `rows` alive.
  client::Scan rows;
};

namespace {

[[noreturn]] void raise_missing(const Table& table, std::string_view key) {
  throw NotFound(fmt::format("the table {} has no key {}; put the row first", quoted_text(table.name()),
                             quoted_text(key)));
}

}  // namespace

Scan::Scan(std::unique_ptr<Cursor> cursor) : cursor_(std::move(cursor)) {}
Scan::Scan(Scan&&) noexcept = default;
Scan& Scan::operator=(Scan&&) noexcept = default;
Scan::~Scan() = default;

std::optional<Row> Scan::next() {
  if (!cursor_) throw InvalidArgument("the scan has been moved away; use the one that it was moved to");
  if (const client::Row* row = cursor_->rows.next()) return Row{Bytes(row->key), Bytes(row->value)};
  value_or_raise(cursor_->rows.status());
  return std::nullopt;
}

Table::Table(std::shared_ptr<Scope> scope, std::string_view name) : scope_(std::move(scope)), name_(name) {
  value_or_raise(client::validate_table_name(name));
}

std::optional<std::string> Table::get(std::string_view key, const GetOptions& options) const {
  return value_or_raise(scope_->operations().get(name_, key, options_of(options, Required::no)));
}

void Table::put(std::string_view key, std::string_view value) const {
  value_or_raise(scope_->operations().put(name_, key, value));
}

bool Table::insert(std::string_view key, std::string_view value) const {
  return value_or_raise(scope_->operations().insert(name_, key, value));
}

bool Table::del(std::string_view key) const { return value_or_raise(scope_->operations().del(name_, key)); }

std::uint64_t Table::delete_range(const KeyRange& range) const {
  return value_or_raise(scope_->operations().delete_range(name_, range_of(range)));
}

void Table::patch(std::string_view key, std::uint32_t offset, std::string_view bytes) const {
  if (!value_or_raise(scope_->operations().patch(name_, key, offset, bytes))) raise_missing(*this, key);
}

std::int64_t Table::add(std::string_view key, std::int64_t delta, const AddOptions& options) const {
  const auto sum =
      value_or_raise(scope_->operations().add(name_, key, {options.offset, options.size}, delta));
  if (!sum) raise_missing(*this, key);
  return *sum;
}

Scan Table::scan(const ScanOptions& options) const {
  const bool locks = options.for_update || options.skip_locked;
  if (locks && options.read_committed)
    throw InvalidArgument("a scan cannot both be read_committed and lock rows for update; choose one");
  const std::size_t limit = options.limit.value_or(0);
  if (limit > UINT32_MAX)
    throw InvalidArgument(fmt::format("the limit is {}; give one below 2^32, or none for all rows", limit));

  client::KeyRange range = range_of({options.start, options.stop, options.prefix});
  if (options.limit == 0U) range.end = range.begin;
  const client::ScanOptions how{.limit = static_cast<std::uint32_t>(limit),
                                .slice = {.length = options.keys_only ? 0 : UINT32_MAX},
                                .reverse = options.reverse,
                                .for_update = locks,
                                .read_committed = options.read_committed,
                                .skip_locked = options.skip_locked};
  return Scan(
      std::make_unique<Cursor>(Cursor{scope_, scope_->operations().scan(name_, std::move(range), how)}));
}

std::string encode_int(std::int64_t number) {
  Bytes bytes;
  append_fixed(bytes, number);
  return bytes;
}

std::int64_t decode_int(std::string_view bytes) {
  if (bytes.size() == sizeof(std::int64_t)) return load<std::int64_t>(bytes.data());
  throw InvalidArgument(
      fmt::format("{} is not the 8 bytes of an integer; store it with encode_int", quoted_text(bytes)));
}

}  // namespace v1
}  // namespace regrow
