#pragma once

#include "common/daemon/daemon.hpp"

namespace regrow::node {

Result<std::unique_ptr<Daemon>> start(const Settings& settings, Ports& ports, ActorRuntime& runtime);

}  // namespace regrow::node
