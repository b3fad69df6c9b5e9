#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cluster/client/key_range.hpp"
#include "common/base/bytes.hpp"
#include "common/base/error.hpp"

namespace regrow::client {

// With `yes`, an operation that finds no row (for an insert: that finds one) fails its batch with
// Errc::condition_failed, and rolls the transaction back.
enum class Required : bool { no, yes };

// A part of a value, cut to the value's size. The default is all of it.
struct Slice {
  std::uint32_t offset = 0;
  std::uint32_t length = UINT32_MAX;
};

// A signed little-endian integer inside a value.
struct IntegerField {
  std::optional<std::uint32_t> offset;  // Without an offset, the integer must be the whole value.
  std::uint32_t bytes = 8;              // 1, 2, 4 or 8.
};

struct GetOptions {
  Slice slice;
  bool for_update = false;  // Take a write lock.
  Required required = Required::no;
};

struct ScanOptions {
  std::uint32_t limit = 0;  // The most rows. 0 means no limit.
  Slice slice;              // Of each value.
  bool reverse = false;
  bool for_update = false;      // Take write locks.
  bool read_committed = false;  // Wait for writers, but keep no locks on rows.
  // With for_update: pass over the rows that others have locked, and lock only those returned, not the range.
  bool skip_locked = false;
};

// Operations that run in order, in one round trip. Each call copies its arguments, and returns the index of
// its result. A batch that is cleared and filled again reuses its memory. Not safe to share between threads.
class Batch {
 public:
  using Index = std::size_t;

  Index get(std::string_view table, ByteView key, const GetOptions& options = {});
  // Returns about 1 MiB at most: see OperationResult::more.
  Index scan(std::string_view table, const KeyRange& range, const ScanOptions& options = {});
  Index put(std::string_view table, ByteView key, ByteView value);
  // Puts the row, unless the key exists.
  Index insert(std::string_view table, ByteView key, ByteView value, Required required = Required::no);
  Index del(std::string_view table, ByteView key, Required required = Required::no);
  Index delete_range(std::string_view table, const KeyRange& range);
  // Overwrites a part of the stored value, and never makes it longer.
  Index patch(std::string_view table, ByteView key, std::uint32_t offset, ByteView bytes,
              Required required = Required::no);
  // Adds to an integer in the stored value. Overflow is an error.
  Index add(std::string_view table, ByteView key, IntegerField field, std::int64_t delta,
            Required required = Required::no);

  void clear();
  bool empty() const { return operations_.empty(); }
  std::size_t size() const { return operations_.size(); }
  // Whether it has an operation other than get and scan.
  bool writes() const;
  // The size of its keys and values.
  std::size_t bytes() const { return bytes_.size(); }

  // Fails with the first limit that the batch breaks. Such a batch is refused, and never sent.
  Status validate() const;

 private:
  friend class BatchEncoder;

  // Numbered as Operation.Kind in schemas/client.capnp.
  enum class Kind : std::uint8_t { get, scan, put, insert, del, delete_range, patch, add };

  // A part of bytes_.
  struct Extent {
    std::size_t offset = 0;
    std::size_t size = 0;
  };

  struct Operation {
    Kind kind = Kind::get;
    bool for_update = false;
    bool reverse = false;
    bool read_committed = false;
    bool skip_locked = false;
    Required required = Required::no;
    bool whole_value = false;
    bool has_end = false;
    std::uint16_t table = 0;
    std::uint32_t limit = 0;
    Slice slice;
    std::int64_t delta = 0;
    Extent key;
    Extent operand;  // The value, or the end of a range.
  };

  Index append(std::string_view table, ByteView key, ByteView operand, const Operation& fields);
  Index append_range(std::string_view table, const KeyRange& range, Operation fields);
  Extent keep(ByteView bytes);
  ByteView view(Extent extent) const { return {bytes_.data() + extent.offset, extent.size}; }

  std::vector<std::string> tables_;
  std::vector<Operation> operations_;
  Bytes bytes_;
};

// Whether a table may have this name: 1 to 128 bytes without control characters.
Status validate_table_name(std::string_view name);

}  // namespace regrow::client
