#pragma once

#include "common/wire/waiting_settings.hpp"
#include "common/wire/wire.hpp"

namespace regrow {

inline void write_waiting_settings(wire::WaitingSettings::Builder out, const WaitingSettings& waiting) {
  out.setProblem(waiting.problem);
  auto next = waiting.changes.begin();
  for (auto change : out.initChanges(static_cast<unsigned>(waiting.changes.size()))) {
    change.setName(next->name);
    change.setInEffect(next->in_effect);
    change.setSaved((next++)->saved);
  }
}

inline WaitingSettings read_waiting_settings(wire::WaitingSettings::Reader in) {
  WaitingSettings waiting{.problem = std::string(view_of(in.getProblem()))};
  for (const auto change : in.getChanges()) {
    waiting.changes.push_back({std::string(view_of(change.getName())),
                               std::string(view_of(change.getInEffect())),
                               std::string(view_of(change.getSaved()))});
  }
  return waiting;
}

}  // namespace regrow
