#pragma once

#include <optional>
#include <stdexcept>
#include <string>

#include "common/sim/world.hpp"
#include "tests/sim/cluster/marks.hpp"

namespace regrow::sim {

// The product broke a promise.
struct Violation : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// What one run has seen. The world must outlive it.
class Journal {
 public:
  Journal(const World& world, bool verbose) : world_(world), start_(world.now()), verbose_(verbose) {}

  void mark(Mark mark, std::string_view detail = {}) {
    const auto index = static_cast<std::size_t>(mark);
    if (++counts_[index] == 1 || !detail.empty()) note("{} {}", kMarkNames[index], detail);
  }
  std::uint64_t count(Mark mark) const { return counts_[static_cast<std::size_t>(mark)]; }
  const MarkCounts& counts() const { return counts_; }

  template <class... Args>
  void note(fmt::format_string<Args...> text, Args&&... args) const {
    if (verbose_)
      fmt::print(stderr, "[{:10.6f}] {}\n", seconds(), fmt::format(text, std::forward<Args>(args)...));
  }

  // Keeps the first, for throw_if_violated: no exception may leave an actor's handler.
  template <class... Args>
  void violate(fmt::format_string<Args...> text, Args&&... args) {
    if (!violation_)
      violation_ = fmt::format("at {:.6f} s: {}", seconds(), fmt::format(text, std::forward<Args>(args)...));
  }
  void throw_if_violated() const {
    if (violation_) throw Violation(*violation_);
  }
  // Only for the code that drives the world.
  template <class... Args>
  void require(bool holds, fmt::format_string<Args...> text, Args&&... args) {
    if (!holds) violate(text, std::forward<Args>(args)...);
    throw_if_violated();
  }

  // Each call gives a higher number, which orders events in real time.
  std::uint64_t next_moment() { return ++moments_; }

 private:
  double seconds() const { return std::chrono::duration<double>(world_.now() - start_).count(); }

  const World& world_;
  Instant start_;
  bool verbose_;
  MarkCounts counts_{};
  std::optional<std::string> violation_;
  std::uint64_t moments_ = 0;
};

}  // namespace regrow::sim
