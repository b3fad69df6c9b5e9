#include "cluster/client/batch.hpp"

#include <algorithm>

#include "cluster/client/codec.hpp"
#include "common/base/limits.hpp"

namespace regrow::client {

Batch::Index Batch::get(std::string_view table, ByteView key, const GetOptions& options) {
  return append(table, key, {},
                {.kind = Kind::get,
                 .for_update = options.for_update,
                 .required = options.required,
                 .slice = options.slice});
}

Batch::Index Batch::scan(std::string_view table, const KeyRange& range, const ScanOptions& options) {
  return append_range(table, range,
                      {.kind = Kind::scan,
                       .for_update = options.for_update,
                       .reverse = options.reverse,
                       .read_committed = options.read_committed,
                       .skip_locked = options.skip_locked,
                       .limit = options.limit,
                       .slice = options.slice});
}

Batch::Index Batch::put(std::string_view table, ByteView key, ByteView value) {
  return append(table, key, value, {.kind = Kind::put});
}

Batch::Index Batch::insert(std::string_view table, ByteView key, ByteView value, Required required) {
  return append(table, key, value, {.kind = Kind::insert, .required = required});
}

Batch::Index Batch::del(std::string_view table, ByteView key, Required required) {
  return append(table, key, {}, {.kind = Kind::del, .required = required});
}

Batch::Index Batch::delete_range(std::string_view table, const KeyRange& range) {
  return append_range(table, range, {.kind = Kind::delete_range});
}

Batch::Index Batch::patch(std::string_view table, ByteView key, std::uint32_t offset, ByteView bytes,
                          Required required) {
  return append(table, key, bytes, {.kind = Kind::patch, .required = required, .slice = {offset}});
}

Batch::Index Batch::add(std::string_view table, ByteView key, IntegerField field, std::int64_t delta,
                        Required required) {
  const Slice slice{field.offset.value_or(0), field.bytes};
  return append(table, key, {},
                {.kind = Kind::add,
                 .required = required,
                 .whole_value = !field.offset,
                 .slice = slice,
                 .delta = delta});
}

void Batch::clear() {
  tables_.clear();
  operations_.clear();
  bytes_.clear();
}

bool Batch::writes() const {
  return std::any_of(operations_.begin(), operations_.end(),
                     [](const Operation& each) { return each.kind != Kind::get && each.kind != Kind::scan; });
}

Status Batch::validate() const {
  if (size() > kMaxBatchOperations) {
    return fail(Errc::too_large, "the batch has {} operations, and the limit is {}; split it", size(),
                kMaxBatchOperations);
  }
  if (tables_.size() > kMaxBatchTables) {
    return fail(Errc::too_large, "the batch names {} tables, and the limit is {}; split it", tables_.size(),
                kMaxBatchTables);
  }
  for (const std::string& table : tables_) REGROW_TRY(validate_table_name(table));
  for (const Operation& operation : operations_) {
    // One byte more lets a range end just past the longest key.
    const bool long_end = operation.has_end && operation.operand.size > kMaxKeyBytes + 1;
    if (operation.key.size > kMaxKeyBytes || long_end) {
      return fail(Errc::too_large, "a key has {} bytes, and the limit is {}; use a shorter key",
                  long_end ? operation.operand.size : operation.key.size, kMaxKeyBytes);
    }
    if (operation.operand.size > kMaxValueBytes) {
      return fail(Errc::too_large,
                  "the value for key {} has {} bytes, and the limit is {} MiB; split it over keys",
                  quoted_text(view(operation.key)), operation.operand.size, kMaxValueBytes / kMiB);
    }
    const std::uint32_t width = operation.slice.length;
    if (operation.kind == Kind::add && (width > 8 || !std::has_single_bit(width))) {
      return fail(Errc::invalid_argument, "cannot add to an integer of {} bytes; use 1, 2, 4 or 8", width);
    }
  }
  if (const std::size_t message = BatchEncoder::most_bytes(*this); message > kMaxMessageBytes) {
    return fail(Errc::too_large, "the batch takes {} bytes, and the limit is {} MiB; split it", message,
                kMaxMessageBytes / kMiB);
  }
  return {};
}

Batch::Index Batch::append(std::string_view table, ByteView key, ByteView operand, const Operation& fields) {
  Operation& operation = operations_.emplace_back(fields);
  const auto known = std::ranges::find(tables_, table);
  operation.table = static_cast<std::uint16_t>(known - tables_.begin());
  if (known == tables_.end()) tables_.emplace_back(table);
  operation.key = keep(key);
  operation.operand = keep(operand);
  return size() - 1;
}

Batch::Index Batch::append_range(std::string_view table, const KeyRange& range, Operation fields) {
  fields.has_end = range.end.has_value();
  return append(table, range.begin, range.end ? ByteView(*range.end) : ByteView(), fields);
}

Batch::Extent Batch::keep(ByteView bytes) {
  const Extent extent{bytes_.size(), bytes.size()};
  bytes_.append(bytes);
  return extent;
}

Status validate_table_name(std::string_view name) {
  const auto is_control = [](unsigned char byte) { return byte < 0x20 || byte == 0x7f; };
  if (name.empty() || name.size() > kMaxTableNameBytes || std::any_of(name.begin(), name.end(), is_control)) {
    return fail(Errc::invalid_argument,
                "{} is not a table name; use 1 to {} bytes without control characters", quoted_text(name),
                kMaxTableNameBytes);
  }
  return {};
}

}  // namespace regrow::client
