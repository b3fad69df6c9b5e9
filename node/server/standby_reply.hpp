#pragma once

#include "common/wire/waiting_settings.hpp"
#include "node/sessions/request.hpp"

namespace regrow::node {

// What a node that does not serve knows of itself: a standby, or a node that is handing over to one.
struct StandbyState {
  const Settings& settings;
  Identity identity;  // Of the database that it waits for, if it knows that.
  std::string what;   // For the operator.
  WaitingSettings waiting;
};

// Answers a request for the status, and turns any other request away. Both have `notServing`. No data is
// read, so this needs no lease (R14).
Packet reply_as_standby(const StandbyState& standby, const Request& request);

}  // namespace regrow::node
