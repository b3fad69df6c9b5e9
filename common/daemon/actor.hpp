#pragma once

#include <atomic>
#include <caf/all.hpp>
#include <memory>
#include <mutex>
#include <typeinfo>
#include <utility>
#include <vector>

#include "common/daemon/daemon.hpp"

// Typed CAF actors made from plain classes.
//
//   struct Ping { int count; };                       // Any movable struct. It is never copied.
//   using PingerRef = ActorRef<Ping, Stop>;
//   class Pinger { public: void on(Ping& ping); void on(Stop& stop); };
//
//   PingerRef pinger = spawn<PingerRef>(runtime, std::make_shared<Pinger>());
//   post(pinger, Ping{1});
//
// An actor has a thread of its own in production, so a handler may block on a port. Under simulation all
// actors share one thread. An exception that leaves a handler is a bug, and aborts the process.
namespace regrow {

// Wraps a message for CAF. Messages never leave their process, so they need no serialisation.
template <class T>
struct Local {
  explicit Local(T&& message) : body(std::move(message)) {}
  Local(Local&&) noexcept = default;
  // CAF demands a copy constructor, but calls it only for a message with several receivers.
  Local(const Local&) : body(refuse_copy()) {}

  T body;

 private:
  [[noreturn]] static T refuse_copy() { assertion_failed("a message is never copied", __FILE__, __LINE__); }
};

}  // namespace regrow

template <class T>
struct caf::allowed_unsafe_message_type<regrow::Local<T>> : std::true_type {};

namespace regrow {

template <class... Messages>
using ActorRef = caf::typed_actor<caf::reacts_to<Local<Messages>>...>;

// A base for a handler that posts to its own actor. `spawn` tells the handler its actor before the first
// message.
template <class OwnRef>
class Actor {
 public:
  using Ref = OwnRef;
  void set_self(const Ref& self) { self_ = self.address(); }

 protected:
  Ref self() const { return caf::actor_cast<Ref>(self_); }

 private:
  caf::actor_addr self_;  // Weak, so that the actor does not own itself.
};

// Owns the actors of one process. run_daemon has the runtime, or under simulation a sim::Process does.
// Destroying the runtime waits for running handlers, drops the messages that have not been handled, and
// destroys the handlers. Every ActorRef that is held elsewhere must be gone by then.
class ActorRuntime {
 public:
  // With `stepped`, CAF's test coordinator holds the actors and the clock, and the runtime's owner drives
  // both.
  enum class Mode { threads, stepped };

  explicit ActorRuntime(Mode mode = Mode::threads);
  ~ActorRuntime();

  caf::actor_system& system() { return *system_; }
  bool has_threads() const { return mode_ == Mode::threads; }
  bool has_ended() const { return ended_.load(std::memory_order_relaxed); }
  // Keeps the actor until the runtime ends.
  void adopt(caf::actor actor);

 private:
  Mode mode_;
  std::atomic<bool> ended_ = false;
  std::mutex mutex_;  // Guards `actors_`, because any actor may spawn another.
  std::vector<caf::actor> actors_;
  caf::actor_system_config config_;
  std::unique_ptr<caf::actor_system> system_;
};

namespace detail {

void name_thread_after(const std::type_info& handler);

// CAF would catch an exception and quietly end the one actor, so `noexcept` aborts the process first.
template <class Handler, class Message>
void handle(const ActorRuntime& runtime, Handler& handler, Message& message) noexcept {
  if (!runtime.has_ended()) handler.on(message);
}

template <class Ref>
struct Spawner;

template <class... Messages>
struct Spawner<
    caf::typed_actor<caf::typed_mpi<caf::detail::type_list<Local<Messages>>, caf::output_tuple<void>>...>> {
  using Ref = ActorRef<Messages...>;

  template <class Handler>
  static Ref spawn(ActorRuntime& runtime, std::shared_ptr<Handler> started) {
    // The handler is passed as an argument, and not captured, because CAF 0.17 dereferences a null pointer
    // when a spawn has no arguments.
    auto behave = [&runtime](const std::shared_ptr<Handler>& handler) -> typename Ref::behavior_type {
      if (runtime.has_threads()) name_thread_after(typeid(Handler));
      return {[&runtime, handler](Local<Messages>& message) { handle(runtime, *handler, message.body); }...};
    };
    Ref ref = runtime.has_threads()
                  ? runtime.system().spawn<caf::detached>(std::move(behave), std::move(started))
                  : runtime.system().spawn(std::move(behave), std::move(started));
    runtime.adopt(caf::actor_cast<caf::actor>(ref));
    return ref;
  }
};

}  // namespace detail

template <class Ref, class Handler>
Ref spawn(ActorRuntime& runtime, std::shared_ptr<Handler> handler) {
  // The actor may end at once, if the runtime is ending, and would then take the handler with it.
  const std::shared_ptr<Handler> kept = handler;
  Ref actor = detail::Spawner<Ref>::spawn(runtime, std::move(handler));
  if constexpr (std::is_base_of_v<Actor<Ref>, Handler>) kept->set_self(actor);
  return actor;
}

// Makes a handler that derives from Actor, and spawns it.
template <class Handler, class... Args>
typename Handler::Ref spawn_new(ActorRuntime& runtime, Args&&... args) {
  return spawn<typename Handler::Ref>(runtime, std::make_shared<Handler>(std::forward<Args>(args)...));
}

// Safe from any thread. One sender's messages arrive in order.
template <class Ref, class Message>
void post(const Ref& to, Message message) {
  caf::anon_send(to, Local<Message>{std::move(message)});
}

template <class Ref, class Message>
void post_after(const Ref& to, Duration delay, Message message) {
  static_assert(
      caf::response_type_unbox<caf::signatures_of_t<Ref>, caf::detail::type_list<Local<Message>>>::valid,
      "the actor does not accept this message");
  if (!to) return;
  auto& clock = to->home_system().clock();
  clock.schedule_message(
      clock.now() + delay, caf::actor_cast<caf::strong_actor_ptr>(to),
      caf::make_mailbox_element(nullptr, caf::make_message_id(), {}, Local<Message>{std::move(message)}));
}

// Lets an actor serve together all the batches that are in its mailbox, which pays when each turn costs a
// round trip to a bucket. On the first batch it posts an empty batch to the actor itself. By the time that
// marker arrives, all that was in the mailbox has been gathered. The actor's handler owns the gatherer.
template <class Item>
class BatchGatherer {
 public:
  // Takes a batch from the mailbox, and gives the items that are to be served now.
  template <class Ref>
  std::vector<Item> gather(const Ref& self, std::vector<Item>& batch) {
    if (batch.empty()) return std::exchange(gathered_, {});
    if (gathered_.empty()) post(self, std::vector<Item>());
    std::ranges::move(batch, std::back_inserter(gathered_));
    return {};
  }

 private:
  std::vector<Item> gathered_;
};

}  // namespace regrow
