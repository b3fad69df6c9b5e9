#pragma once

#include "cluster/chaos/faults.hpp"

// Chooses the faults of a chaos run, and judges whether a cluster survives each fault.
namespace regrow::chaos {

struct PlannedFault {
  const FaultKind* kind;
  // Each fault has its own seed, so that the random numbers that it draws do not change later faults.
  std::uint64_t seed;
};

// The kinds with these names, or all kinds if there are no names.
Result<std::vector<FaultKind>> choose_kinds(const std::vector<std::string>& names);

// Every kind comes up once before any kind comes up again. The plan points into `kinds`.
std::vector<PlannedFault> make_plan(const std::vector<FaultKind>& kinds, std::size_t count, Random& random);

// Injects the fault, and waits until the cluster is healthy. Fails if it does not become healthy, or if a
// transaction failed that the fault should not have harmed. `may_mount` is the result of
// enter_private_mounts.
Result<Injected> survive(TargetCluster& cluster, const PlannedFault& fault, const Status& may_mount);

}  // namespace regrow::chaos
