#pragma once

#include "common/daemon/daemon.hpp"

namespace regrow::test {

// A daemon that keeps a count, as the size of the file `count` in node.log_dir, and listens on node.address.
// It answers each request with the count:
//
//   add     adds one, durably
//   jot     adds one without a sync
//   halt    halts, and then tries to add one all the same
//   throw   throws from its handler
//   hang    adds nothing, and from now on ignores requests to stop
//
// If archiver.address is set, it also sends `add` there every 10 ms.
Result<std::unique_ptr<Daemon>> start_counter(const Settings& settings, Ports& ports, ActorRuntime& runtime);

}  // namespace regrow::test
