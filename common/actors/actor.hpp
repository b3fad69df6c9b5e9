#pragma once

#include <caf/all.hpp>
#include <concepts>
#include <memory>
#include <utility>

#include "common/actors/daemon.hpp"

// Typed CAF actors made from plain classes.
//
//   struct Ping { int count; };                       // Any copyable struct. It is moved, never copied.
//   using PingerRef = ActorRef<Ping, Stop>;
//   class Pinger { public: void on(Ping& ping); void on(Stop& stop); };
//
//   PingerRef pinger = spawn<PingerRef>(runtime, std::make_shared<Pinger>());
//   post(pinger, Ping{1});
//
// An actor has a thread of its own in production, so a handler may block on a port. Under simulation all
// actors share one thread.
namespace regrow {

// Messages never leave their process, so they need no serialisation.
template <class T>
struct Local {
  T body;
};

}  // namespace regrow

template <class T>
struct caf::allowed_unsafe_message_type<regrow::Local<T>> : std::true_type {};

namespace regrow {

template <class... Messages>
using ActorRef = caf::typed_actor<caf::reacts_to<Local<Messages>>...>;

// The actors of one process. Destroying it ends them all, and drops the messages that they have not handled.
class ActorRuntime {
 public:
  virtual ~ActorRuntime() = default;

  virtual caf::actor_system& system() = 0;
  virtual bool has_threads() const = 0;
  // Keeps the actor until the runtime ends.
  virtual void adopt(caf::actor actor) = 0;
};

namespace detail {

template <class Ref>
struct Spawner;

template <class... Messages>
struct Spawner<
    caf::typed_actor<caf::typed_mpi<caf::detail::type_list<Local<Messages>>, caf::output_tuple<void>>...>> {
  using Ref = ActorRef<Messages...>;

  template <class Handler>
  static Ref spawn(ActorRuntime& runtime, std::shared_ptr<Handler> handler) {
    auto behave = [handler = std::move(handler)]() -> typename Ref::behavior_type {
      return {[handler](Local<Messages>& message) { handler->on(message.body); }...};
    };
    Ref ref = runtime.has_threads() ? runtime.system().spawn<caf::detached>(std::move(behave))
                                    : runtime.system().spawn(std::move(behave));
    runtime.adopt(caf::actor_cast<caf::actor>(ref));
    return ref;
  }
};

}  // namespace detail

template <class Ref, class Handler>
Ref spawn(ActorRuntime& runtime, std::shared_ptr<Handler> handler) {
  return detail::Spawner<Ref>::spawn(runtime, std::move(handler));
}

// Safe from any thread. One sender's messages arrive in order.
template <class Ref, class Message>
void post(const Ref& to, Message message) {
  caf::anon_send(to, Local<Message>{std::move(message)});
}

template <class Ref, class Message>
void post_after(const Ref& to, Duration delay, Message message) {
  auto& clock = to->home_system().clock();
  clock.schedule_message(
      clock.now() + delay, caf::actor_cast<caf::strong_actor_ptr>(to),
      caf::make_mailbox_element(nullptr, caf::make_message_id(), {}, Local<Message>{std::move(message)}));
}

}  // namespace regrow
