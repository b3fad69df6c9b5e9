#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "regrow/table.hpp"

namespace regrow {
inline namespace v1 {

namespace internal {
struct BatchContent;
}

// With `yes`, an operation that finds no row (an insert: that finds one) throws ConditionFailed, and rolls
// the transaction back.
enum class Required : bool { no, yes };

// What one operation of a batch found.
struct Answer {
  bool found = false;       // The key existed before the operation.
  std::string value{};      // Of get.
  std::int64_t number = 0;  // Of add: the sum. Of delete_range: the rows deleted. Of get: the value's size.
};

// Operations that run in order, in one round trip. They are those of Table, except that a missing row shows
// only in Answer::found. Any number of threads may execute a batch while none changes it.
class REGROW_API Batch {
 public:
  Batch() noexcept;
  Batch(Batch&&) noexcept;
  Batch& operator=(Batch&&) noexcept;
  ~Batch();

  Batch& get(std::string_view table, std::string_view key, const GetOptions& options = {},
             Required required = Required::no);
  Batch& put(std::string_view table, std::string_view key, std::string_view value);
  Batch& insert(std::string_view table, std::string_view key, std::string_view value,
                Required required = Required::no);
  Batch& del(std::string_view table, std::string_view key, Required required = Required::no);
  Batch& delete_range(std::string_view table, const KeyRange& range);
  Batch& patch(std::string_view table, std::string_view key, std::uint32_t offset, std::string_view bytes,
               Required required = Required::no);
  Batch& add(std::string_view table, std::string_view key, std::int64_t delta, const AddOptions& options = {},
             Required required = Required::no);

  std::size_t size() const;
  void clear();

 private:
  friend struct internal::BatchContent;

  std::unique_ptr<internal::BatchContent> content_;  // Null until the first operation.
};

}  // namespace v1
}  // namespace regrow
