#pragma once

#include <span>

#include "cluster/bench/experiment.hpp"

namespace regrow::bench {

// How a target stands.
struct Judgement {
  std::string_view verdict() const { return !ratio ? "not measured" : is_met ? "met" : "missed"; }

  std::vector<double> ratios;  // Of the rounds in which both trials were sound.
  std::optional<Spread> ratio;
  bool is_met = false;      // By the median, and only if no round failed.
  bool is_partial = false;  // A trial did not follow its restore to the end.
};

// "at least"
std::string_view name_of(Target::Relation relation);

// The measurements of each trial, by its name, in the order of the rounds.
class Results {
 public:
  void add(const std::string& trial, Measurement measurement) {
    rounds_[trial].push_back(std::move(measurement));
  }

  std::span<const Measurement> of(const std::string& trial) const;
  std::optional<Spread> spread(const std::string& trial, Figure figure) const;
  // The sound round with the median of that figure, or the lower of two. Null if none is sound.
  const Measurement* typical(const std::string& trial, Figure figure) const;
  Judgement judge(const Target& target) const;

 private:
  std::map<std::string, std::vector<Measurement>> rounds_;
};

}  // namespace regrow::bench
