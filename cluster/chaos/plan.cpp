#include "cluster/chaos/plan.hpp"

#include <algorithm>

namespace regrow::chaos {

Result<std::vector<FaultKind>> choose_kinds(const std::vector<std::string>& names) {
  std::vector<FaultKind> all = all_fault_kinds();
  if (names.empty()) return all;
  std::vector<FaultKind> chosen;
  for (const std::string& name : names) {
    const auto kind =
        std::find_if(all.begin(), all.end(), [&](const FaultKind& k) { return k.name == name; });
    if (kind == all.end()) {
      return fail(Errc::invalid_argument, "{} is not a kind of fault; see `regrow chaos --list`",
                  quoted_text(name));
    }
    chosen.push_back(*kind);
  }
  return chosen;
}

std::vector<PlannedFault> make_plan(const std::vector<FaultKind>& kinds, std::size_t count, Random& random) {
  std::vector<PlannedFault> plan;
  while (plan.size() < count) {
    for (const FaultKind& kind : kinds) plan.push_back({&kind, random()});
    std::shuffle(plan.end() - static_cast<std::ptrdiff_t>(kinds.size()), plan.end(), random);
  }
  plan.resize(count);
  return plan;
}

Result<Injected> survive(TargetCluster& cluster, const PlannedFault& fault, const Status& may_mount) {
  cluster.take_impact();
  FaultContext context{cluster, Random(fault.seed), may_mount};
  REGROW_LET(injected, fault.kind->inject(context));
  REGROW_TRY(cluster.await_health());
  if (!injected.impact) injected.impact = cluster.take_impact();
  const std::uint64_t failed = injected.impact->failed;
  if (failed == 0) return injected;
  if (fault.kind->clients == FaultKind::Clients::unharmed)
    return fail(Errc::internal, "{} transactions failed, where none may: {}", failed,
                injected.impact->last_error);
  injected.remark += fmt::format("; {} transactions cut off", failed);
  return injected;
}

}  // namespace regrow::chaos
