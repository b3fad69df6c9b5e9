#pragma once

// The public classes add no behaviour to regrow::client. They keep its headers out of a user's program, and
// turn its errors into exceptions.
//
// regrow::Error (a value) and regrow::v1::Error (an exception) share a name, and v1 is an inline namespace.
// So the headers of regrow::client and common/ must come before the public ones: include this header last.

#include "cluster/client/client.hpp"
#include "regrow/database.hpp"

namespace regrow {
inline namespace v1 {
namespace internal {

// regrow::Error, which cannot be named here.
using Fault = Status::error_type;

[[noreturn]] void raise(const Fault& fault);

template <class T>
T value_or_raise(Result<T> result) {
  if (!result) raise(result.error());
  if constexpr (!std::is_void_v<T>) return std::move(*result);
}

client::KeyRange range_of(const KeyRange& range);
client::GetOptions options_of(const GetOptions& options, Required required);

struct BatchContent {
  static const client::Batch& of(const Batch& batch);
  static client::Batch& of(Batch& batch);

  client::Batch operations;
};

// Where the operations of a table run: in one transaction, or each in its own. Tables and scans share the
// ownership, so they may outlive the Database or Transaction that made them.
class Scope {
 public:
  virtual ~Scope() = default;
  virtual client::Operations& operations() = 0;
};

}  // namespace internal
}  // namespace v1
}  // namespace regrow
