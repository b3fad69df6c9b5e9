#pragma once

// What a daemon needs around its actors: the state that they share, and the handle by which the process asks
// them for a report or stops them.

#include "common/config/settings_tracker.hpp"
#include "common/daemon/actor.hpp"
#include "common/telemetry/failing_jobs.hpp"

namespace regrow {

// The state that all actors of the archiver, or all actors of backupd, share. Each daemon derives from it to
// add its folder and its queues. Every actor keeps the state alive, because an actor may outlive the Daemon.
// Safe from any thread.
struct SharedState {
  SharedState(const Settings& started, const char* section, Ports& own_ports)
      : ports(own_ports), settings(started, section), jobs([&own_ports] { return own_ports.utc(); }) {}

  // The rate for the next step of a merge or a roll-forward. It is lower if the daemon has served a restore
  // since the last call, because waiting transactions need the machine more.
  std::uint64_t background_rate(std::uint64_t full_rate) {
    constexpr std::uint64_t kSlowdownInRestore = 4;
    return full_rate / (has_served_restore.exchange(false) ? kSlowdownInRestore : 1);
  }

  Ports& ports;
  SettingsTracker settings;
  FailingJobs jobs;
  std::atomic<std::uint64_t> scrubbed_bytes = 0;
  std::atomic<bool> has_served_restore = false;
  // The listening socket. Requests may arrive before this is set, so actors answer by a request's ReplyPath.
  std::shared_ptr<Socket> socket;
};

// A Daemon that passes reports and the stop on to its main actor. Make it before the first socket is opened:
// if the start then fails, the destructor closes the sockets.
class ActorDaemon final : public Daemon {
 public:
  using MainRef = ActorRef<Reported, Stop>;
  enum class OnStop { tell_main_actor, close_sockets_first, end_at_once };

  ActorDaemon(std::shared_ptr<SettingsTracker> settings, std::function<void()> close_sockets)
      : settings_(std::move(settings)), close_sockets_(std::move(close_sockets)) {}
  ~ActorDaemon() override { close_sockets_(); }

  void set_main_actor(MainRef actor, OnStop on_stop = OnStop::tell_main_actor) {
    main_ = std::move(actor);
    on_stop_ = on_stop;
  }

  void stop(std::function<void()> stopped) override {
    if (on_stop_ == OnStop::close_sockets_first) close_sockets_();
    on_stop_ == OnStop::end_at_once ? stopped() : post(main_, Stop{std::move(stopped)});
  }
  void report(const Reported& reported) override { post(main_, reported); }
  SettingsTracker* settings_tracker() override { return settings_.get(); }

 private:
  std::shared_ptr<SettingsTracker> settings_;
  std::function<void()> close_sockets_;
  MainRef main_;
  OnStop on_stop_ = OnStop::tell_main_actor;
};

}  // namespace regrow
