#include "cluster/bench/experiments/measurement.hpp"

#include <array>

namespace regrow::bench {

std::string_view name_of(Condition condition) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {"warehouses", "records", "clients", "data_bytes", "pool_bytes", "backup_bytes", "runs_to_replay",
       "work_transactions", "warm_up_s", "warm_up_read_bytes", "set_up_s", "check_s", "commits_checked"});
  static_assert(kNames.size() == static_cast<std::size_t>(Condition::commits_checked) + 1);
  return kNames.at(static_cast<std::size_t>(condition));
}

void Measurement::add_steady_run(int clients, const std::map<Figure, double>& run) {
  curves[curve::kTpsByClients].push_back({static_cast<double>(clients), run.at(figure::kTps)});
  if (run.at(figure::kTps) <= figures[figure::kTps]) return;
  figures = run;
  figures[figure::kBestClients] = clients;
  note(Condition::clients, clients);
}

std::optional<double> Measurement::find(Figure figure) const {
  const auto found = figures.find(figure);
  if (found == figures.end() || !problems.empty()) return std::nullopt;
  return found->second;
}

}  // namespace regrow::bench
