#pragma once

#include "backupd/catalog.hpp"
#include "backupd/folder.hpp"
#include "backupd/queue_limit.hpp"
#include "backupd/requests.hpp"
#include "common/actors/actor.hpp"

namespace regrow::backupd {

// Every actor keeps these alive, so the folder stays locked until the last handler has returned.
struct Resources {
  Folder folder;
  std::shared_ptr<Socket> socket;  // Set once requests may be arriving already, so actors never read it.
};

struct Call {
  Peer peer;
  Request request;
  std::size_t cost = 0;  // Given back to the queue's limit when it is answered.
};

struct Calls {
  Socket* socket = nullptr;
  std::shared_ptr<QueueLimit> limit;
  std::vector<Call> calls;
};

struct CatalogChanged {
  std::shared_ptr<const CatalogView> view;
};

struct InspectionDue {};

struct Stop {
  std::function<void()> stopped;
};

using ReaderRef = ActorRef<Calls, CatalogChanged>;
using WriterRef = ActorRef<Calls, Damage, InspectionDue, Stop, Reported>;

}  // namespace regrow::backupd
