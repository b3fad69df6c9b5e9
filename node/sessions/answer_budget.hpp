#pragma once

#include "common/base/limits.hpp"
#include "common/config/settings.hpp"
#include "node/base/memory_budget.hpp"

// The bounds on answers that have not left yet. `own` is one connection's share of `all`.
namespace regrow::node {

// A connection may always hold this much, so that slow readers cannot keep all others waiting.
inline constexpr std::size_t kAssuredAnswerBytes = 256 * kKiB;

// Whether a large answer may begin. That leaves room for those that have begun to grow.
inline bool may_begin_answer(const MemoryBudget& own, const MemoryBudget& all, std::size_t bytes) {
  constexpr std::size_t kThirdOfAll = kConnectionShares * kMaxHeldAnswerBytes / 3;
  // The second third is for connections that have taken all their answers, so that those which never read
  // hold up only themselves. The larger an answer, the more it must leave free for smaller ones.
  if (own.used() == 0 && all.used() + 4 * bytes <= 2 * kThirdOfAll) return true;
  const bool is_crowded = all.used() + bytes > kThirdOfAll;
  return own.used() + bytes <= (is_crowded ? kAssuredAnswerBytes : kMaxHeldAnswerBytes / 3);
}

inline Status check_unsent_answers(const MemoryBudget& own, const MemoryBudget& all) {
  const bool is_crowded = all.used() > kConnectionShares * kMaxHeldAnswerBytes;
  if (own.used() <= (is_crowded ? kAssuredAnswerBytes : kMaxHeldAnswerBytes)) return {};
  return fail(
      Errc::busy,
      "unsent answers are at their limit of {} for a connection or {} in all; read them, and try again",
      format_size(kMaxHeldAnswerBytes), format_size(kConnectionShares * kMaxHeldAnswerBytes));
}

}  // namespace regrow::node
