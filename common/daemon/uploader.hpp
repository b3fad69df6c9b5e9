#pragma once

#include "common/daemon/actor.hpp"
#include "common/store/bucket_store.hpp"

namespace regrow {

struct OutboxDue {};

// The actor that uploads and deletes what waits in a BucketStore's outbox, for as long as the runtime lasts.
// Post it one OutboxDue; it schedules the later ones itself.
class Uploader : public Actor<ActorRef<OutboxDue>> {
 public:
  // `store` may be an aliasing pointer that keeps the daemon's folder locked.
  explicit Uploader(std::shared_ptr<BucketStore> store) : store_(std::move(store)) {}

  void on(OutboxDue& due) { post_after(self(), store_->work(), due); }

 private:
  std::shared_ptr<BucketStore> store_;
};

}  // namespace regrow
