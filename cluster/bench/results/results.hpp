#pragma once

#include <algorithm>
#include <span>

#include "cluster/bench/experiments/experiment.hpp"

namespace regrow::bench {

// Whether a target is met, and by what ratio.
struct Judgement {
  std::string_view verdict() const { return !ratio ? "not measured" : is_met ? "met" : "missed"; }

  std::optional<Spread> ratio;  // Over the rounds in which neither trial had a problem.
  bool is_met = false;          // The median ratio meets the target, and no round failed.
  bool is_partial = false;      // A trial was cut short.
};

// The relation in words, such as "at least".
std::string_view name_of(Target::Relation relation);

// The measurements of every trial so far, by the trial's name and in the order of the rounds.
class Results {
 public:
  void add(const std::string& trial, Measurement measurement) {
    rounds_[trial].push_back(std::move(measurement));
  }

  std::span<const Measurement> of(const std::string& trial) const;
  // Whether no round of the trial had a problem.
  bool has_passed(const std::string& trial) const {
    return std::ranges::all_of(of(trial), [](const Measurement& round) { return round.problems.empty(); });
  }
  std::optional<Spread> spread(const std::string& trial, Figure figure) const;
  // Of the rounds that had no problem, the round with the median of this figure, or the lower of two medians.
  // Null if every round had a problem.
  const Measurement* typical(const std::string& trial, Figure figure) const;
  Judgement judge(const Target& target) const;

 private:
  std::map<std::string, std::vector<Measurement>> rounds_;
};

}  // namespace regrow::bench
