#include "node/server/standby_reply.hpp"

#include "common/wire/waiting_settings_wire.hpp"
#include "schemas/client.capnp.h"

namespace regrow::node {

Packet reply_as_standby(const StandbyState& standby, const Request& request) {
  const auto fill = [&](wire::Reply::Builder reply) {
    reply.setId(request.id);
    reply.setNotServing(true);
    if (!request.is<GetStatus>() || request.refusal) {
      const std::string& name = standby.settings.node.name;
      return write_error(
          reply.initError(),
          fail(Errc::unavailable, "{} is a standby; ask the node that serves", quoted_text(name)).value());
    }
    auto status = reply.initStatus();
    write_identity(status.initIdentity(), standby.identity);
    status.setName(standby.settings.node.name);
    status.setIsStandby(true);
    status.setHome(as_data(standby.settings.home));
    write_waiting_settings(status.initSettings(), standby.waiting);
    status.initWarnings(1).set(0, standby.what);
    auto problem = status.initProblems(1)[0];
    problem.setWhat(standby.what);
    problem.setStopsService(true);
  };
  return {request.peer, encode_message<wire::Reply>(fill)};
}

}  // namespace regrow::node
