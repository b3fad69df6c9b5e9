#pragma once

#include <functional>
#include <string>
#include <vector>

#include "cluster/chaos/page_damage.hpp"
#include "cluster/chaos/subject.hpp"

namespace regrow::chaos {

// What a fault works with. The subject is healthy when it begins.
struct Scene {
  Subject& subject;
  Random random;
  Status may_mount;  // From enter_private_mounts.
};

struct Injected {
  std::string remark;    // What happened, or why nothing could.
  bool skipped = false;  // This host cannot provide the fault.
};

struct FaultKind {
  enum class Clients : std::uint8_t { unharmed, may_fail };

  std::string name;
  Clients clients = Clients::unharmed;  // Whether a transaction may fail because of it.
  // Injects the fault, and does what an operator would. An error means that it was not survived.
  std::function<Result<Injected>(Scene&)> inject;
};

std::vector<FaultKind> all_fault_kinds();

// In disk_faults.cpp: those that mount a disk.
Result<Injected> fail_with_eio(Scene& scene);
Result<Injected> fill_disk(Scene& scene);
Result<Injected> make_disk_read_only(Scene& scene);
Result<Injected> hang_disk(Scene& scene);

}  // namespace regrow::chaos
