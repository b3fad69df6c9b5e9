#include "common/daemon/actor.hpp"

#include <pthread.h>

#include <caf/detail/pretty_type_name.hpp>
#include <string>

namespace regrow {

ActorRuntime::ActorRuntime(Mode mode) : mode_(mode) {
  if (has_threads()) {
    // Every actor is detached, so the scheduler is idle. An idle worker sleeps under the policy "sharing",
    // but polls under "stealing".
    config_.set("scheduler.policy", caf::atom("sharing"));
    config_.set("scheduler.max-threads", 1);
  } else {
    config_.set("scheduler.policy", caf::atom("testing"));
  }
  system_ = std::make_unique<caf::actor_system>(config_);
  system_->await_actors_before_shutdown(false);
}

ActorRuntime::~ActorRuntime() {
  std::vector<caf::actor> actors;
  {
    const std::lock_guard lock(mutex_);
    ended_ = true;
    actors.swap(actors_);
  }
  for (const caf::actor& actor : actors) caf::anon_send_exit(actor, caf::exit_reason::kill);
  if (has_threads()) {
    system_->await_all_actors_done();
  } else {
    static_cast<caf::scheduler::test_coordinator&>(system_->scheduler()).run();
  }
  // A pending timer holds its actor, and the system waits for the last reference to every actor.
  system_->clock().cancel_all();
  actors.clear();
  system_.reset();
}

void ActorRuntime::adopt(caf::actor actor) {
  const std::lock_guard lock(mutex_);
  if (ended_) {
    caf::anon_send_exit(actor, caf::exit_reason::kill);
  } else {
    // A detached actor keeps its thread for as long as anything refers to the actor, so forget those that
    // have ended.
    std::erase_if(actors_,
                  [](const caf::actor& each) { return each->getf(caf::abstract_actor::is_terminated_flag); });
    actors_.push_back(std::move(actor));
  }
}

void detail::name_thread_after(const std::type_info& handler) {
  constexpr std::size_t kMaxThreadNameBytes = 15;
  std::string name = caf::detail::pretty_type_name(handler);
  name = name.substr(0, name.find('<'));
  name = name.substr(name.find_last_of(".:") + 1, kMaxThreadNameBytes);
  pthread_setname_np(pthread_self(), name.c_str());
}

}  // namespace regrow
