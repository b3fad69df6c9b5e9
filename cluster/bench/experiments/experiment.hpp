#pragma once

#include <variant>

#include "cluster/bench/experiments/measurement.hpp"
#include "cluster/bench/experiments/trial.hpp"

namespace regrow::bench {

// A trial, with the label that it has in one experiment's charts.
struct Variant {
  std::string label;
  Trial trial;
};

// A goal for the ratio of two figures. Both figures come from the same round, so a drift of the machine
// cancels out.
struct Target {
  struct Term {
    std::string trial;
    Figure figure;
    double factor = 1;  // Converts the figure to the unit of the other term.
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

// Says which trials to run, and how to show and judge their results. An experiment runs nothing itself, so
// that several experiments can share a trial.
struct Experiment {
  // The variants of all views, each variant once.
  std::vector<Variant> variants() const;

  std::string name;
  std::string title;
  // The columns of the printed summary. Lines are drawn from the round that has the median of the first
  // column.
  std::vector<Figure> columns;
  std::vector<View> views;
  std::vector<Target> targets;
};

// Every experiment, at the sizes that the options give.
std::vector<Experiment> all_experiments(const Options& options);

}  // namespace regrow::bench
