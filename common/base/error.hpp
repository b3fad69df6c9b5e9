#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <utility>

namespace regrow {

// Numbered as ErrorCode in schemas/common.capnp, which says what each means.
enum class Errc : std::uint16_t {
  internal,
  malformed,
  invalid_argument,
  too_large,
  not_found,
  already_exists,
  unknown_table,
  condition_failed,
  deadlock,
  timeout,
  transaction_lost,
  commit_unknown,
  unavailable,
  busy,
  log_full,
  no_space,
  io,
  corrupt,
  gap,
  wrong_identity,
  denied,
};

struct Error {
  Errc code = Errc::internal;
  std::string message;
};

// A fault, such as bad bytes or failed I/O, is returned as a value. A bug is not: see REGROW_ASSERT.
template <class T>
using Result = tl::expected<T, Error>;
using Status = Result<void>;
using Failure = tl::unexpected<Error>;

template <class... Args>
Failure fail(Errc code, fmt::format_string<Args...> text, Args&&... args) {
  return Failure(Error{code, fmt::format(text, std::forward<Args>(args)...)});
}

// The same error, with what was being done in front of its message.
Failure with_context(const Error& error, std::string_view context);

// A user's bytes, made fit for a message or a log line: in quotes, on one line, escaped and cut to a readable
// length.
std::string quoted_text(std::string_view bytes);

// The same text, with control characters escaped.
std::string one_line(std::string_view text);

[[noreturn]] void assertion_failed(const char* condition, const char* file, int line);

}  // namespace regrow

// Aborts on a bug, in release builds too. Never use it on bytes from a disk, a peer or a user.
#define REGROW_ASSERT(condition) \
  (__builtin_expect(!!(condition), 1) ? void() : ::regrow::assertion_failed(#condition, __FILE__, __LINE__))

// Returns the error of a Result, if it has one.
#define REGROW_TRY(...)                                                                \
  do {                                                                                 \
    if (auto&& tried = (__VA_ARGS__); !tried) return ::regrow::Failure(tried.error()); \
  } while (false)

// Declares `name` as the value of a Result, or returns its error.
// NOLINTBEGIN(bugprone-macro-parentheses): `name` is a declarator.
#define REGROW_LET(name, ...)                                          \
  auto name##_result = (__VA_ARGS__);                                  \
  if (!name##_result) return ::regrow::Failure(name##_result.error()); \
  auto& name = *name##_result
// NOLINTEND(bugprone-macro-parentheses)
