#pragma once

#include <stdexcept>
#include <type_traits>
#include <utility>

#include "common/base/error.hpp"

namespace regrow::test {

// The value of a result that the test needs. An error fails the test with its message.
template <class T>
T must(Result<T> result) {
  if (!result) throw std::runtime_error(result.error().message);
  if constexpr (!std::is_void_v<T>) return std::move(*result);
}

template <class T>
bool fails_with(const Result<T>& result, Errc code) {
  return !result && result.error().code == code;
}

}  // namespace regrow::test
