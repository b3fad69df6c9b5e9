#pragma once

// The public API is a thin layer over regrow::client, which reports errors as values.
//
// Both sides have an Error and a Durability, and the public ones are in the inline namespace v1. So headers
// of regrow::client and common/ must come before the public ones, and this one goes last.

#include "cluster/client/client.hpp"
#include "regrow/database.hpp"

namespace regrow {
inline namespace v1 {
namespace internal {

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

// Where the operations of a table run: in one transaction, or each in its own.
class Scope : public client::Operations {
 public:
  virtual ~Scope() = default;
};

}  // namespace internal
}  // namespace v1
}  // namespace regrow
