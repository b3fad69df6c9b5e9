#pragma once

#include "common/daemon/actor.hpp"
#include "common/store/bucket_store.hpp"

namespace regrow {

// Works off a store's outbox, for as long as the runtime lasts.
class Uploader {
 public:
  struct Due {};
  using Ref = ActorRef<Due>;

  // `store` may be an alias that keeps its daemon's folder locked.
  static void start(ActorRuntime& runtime, std::shared_ptr<BucketStore> store) {
    const auto uploader = std::make_shared<Uploader>();
    const Ref self = spawn<Ref>(runtime, uploader);
    uploader->store_ = std::move(store);
    uploader->self_ = self.address();
    post(self, Due{});
  }

  void on(Due& /*due*/) {
    const Duration pause = store_->work();
    post_after(caf::actor_cast<Ref>(self_), pause, Due{});
  }

 private:
  std::shared_ptr<BucketStore> store_;
  caf::actor_addr self_;  // Weak, so that the actor does not own itself.
};

}  // namespace regrow
