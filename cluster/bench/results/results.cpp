#include "cluster/bench/results/results.hpp"

#include <algorithm>

namespace regrow::bench {
namespace {

bool holds(double ratio, Target::Relation relation, double bound) {
  // In the order of Target::Relation.
  const std::array verdicts{ratio >= bound, ratio > bound, ratio <= bound, bound > ratio};
  return verdicts.at(static_cast<std::size_t>(relation));
}

}  // namespace

std::string_view name_of(Target::Relation relation) {
  constexpr std::array kNames{"at least", "above", "at most", "below"};
  return kNames.at(static_cast<std::size_t>(relation));
}

std::span<const Measurement> Results::of(const std::string& trial) const {
  const auto found = rounds_.find(trial);
  if (found == rounds_.end()) return {};
  return found->second;
}

std::optional<Spread> Results::spread(const std::string& trial, Figure figure) const {
  std::vector<double> values;
  for (const Measurement& round : of(trial)) {
    if (const std::optional<double> value = round.find(figure)) values.push_back(*value);
  }
  return spread_of(std::move(values));
}

const Measurement* Results::typical(const std::string& trial, Figure figure) const {
  std::vector<const Measurement*> sound;
  for (const Measurement& round : of(trial)) {
    if (round.problems.empty()) sound.push_back(&round);
  }
  std::sort(sound.begin(), sound.end(),
            [figure](const auto* one, const auto* other) { return one->find(figure) < other->find(figure); });
  return sound.empty() ? nullptr : sound[(sound.size() - 1) / 2];
}

Judgement Results::judge(const Target& target) const {
  Judgement judgement;
  std::vector<double> ratios;
  bool has_failed = false;
  const auto value_of = [&](const Target::Term& term, std::size_t round) -> std::optional<double> {
    const std::span<const Measurement> rounds = of(term.trial);
    if (round >= rounds.size()) return std::nullopt;
    judgement.is_partial = judgement.is_partial || rounds[round].is_cut_short;
    has_failed = has_failed || !rounds[round].problems.empty();
    const std::optional<double> value = rounds[round].find(term.figure);
    return value ? std::optional(*value * term.factor) : std::nullopt;
  };
  for (std::size_t round = 0; round < of(target.numerator.trial).size(); ++round) {
    const auto* term = std::get_if<Target::Term>(&target.denominator);
    const std::optional<double> over = value_of(target.numerator, round);
    const std::optional<double> under =
        term != nullptr ? value_of(*term, round) : std::get<double>(target.denominator);
    if (over && under && *under > 0) ratios.push_back(*over / *under);
  }
  judgement.ratio = spread_of(ratios);
  judgement.is_met =
      !has_failed && judgement.ratio && holds(judgement.ratio->median, target.relation, target.bound);
  return judgement;
}

}  // namespace regrow::bench
