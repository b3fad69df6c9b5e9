#pragma once

#include <variant>

#include "cluster/bench/measurement.hpp"
#include "cluster/bench/trial.hpp"

namespace regrow::bench {

// A trial, as one experiment calls it.
struct Variant {
  std::string label;
  Trial trial;
};

// A bound on one figure over another. Both come from the same round.
struct Target {
  struct Term {
    std::string trial;
    Figure figure;
  };
  enum class Relation : std::uint8_t { at_least, above, at_most, below };

  std::string name;
  std::string meaning;
  Term numerator;
  std::variant<Term, double> denominator;
  Relation relation = Relation::at_least;
  double bound = 0;
};

// One panel of a chart: a bar for each variant, or a line.
struct View {
  std::string title;
  std::variant<Figure, Curve> shown;
  std::vector<Variant> variants;
};

// What to run, and what to make of it. It runs nothing itself, so that experiments can share their trials.
struct Experiment {
  // Those of all its views, each once.
  std::vector<Variant> variants() const;

  std::string name;
  std::string title;
  std::vector<Figure>
      columns;  // Of the printed summary. The first picks the round that lines are drawn from.
  std::vector<View> views;
  std::vector<Target> targets;
};

// All eight, at the sizes that the options give.
std::vector<Experiment> all_experiments(const Options& options);

}  // namespace regrow::bench
