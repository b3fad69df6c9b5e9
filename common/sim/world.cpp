#include "common/sim/world.hpp"

#include <iterator>

#include "common/sim/scheduler.hpp"

namespace regrow::sim {

using namespace std::chrono_literals;

// As on a real machine, the clock does not start at zero.
World::World(std::uint64_t seed)
    : random_(seed),
      now_(1h),
      network_(now_, random_, trace_),
      own_host_(std::make_unique<MemoryNetwork::Host>(network_, "", true)) {}

World::~World() = default;

Process& World::add_process(std::string name) {
  return *processes_.emplace_back(std::make_unique<Process>(*this, std::move(name)));
}

bool World::run_until(const std::function<bool()>& condition, Duration limit) {
  const Instant deadline = now_ + limit;
  for (;;) {
    for (const auto& process : processes_) {
      if (process->dying_) process->clean_up_after_death();
    }
    if (condition()) return true;
    if (now_ >= deadline) return false;
    // Steps take time, or a busy world would never reach its timers.
    advance_to(step() ? std::min(deadline, now_ + random_.between(1us, 20us)) : next_event(deadline));
  }
}

void World::run_for(Duration time) {
  static_cast<void>(run_until([] { return false; }, time));
}

Result<Bytes> World::call(const std::string& address, Bytes request, Duration limit) {
  if (!network_.has_listener(address)) return fail(Errc::unavailable, "nobody listens on {}", address);
  std::vector<Packet> replies;
  REGROW_LET(socket, network().connect(address, collect_into(replies)));
  socket->send_one({}, std::move(request));
  if (!run_until([&] { return !replies.empty() || !network_.has_listener(address); }, limit)) {
    return fail(Errc::timeout, "{} did not answer in time", address);
  }
  if (replies.empty()) return fail(Errc::unavailable, "{} went away without an answer", address);
  return std::move(replies.front().body);
}

void World::partition(Process& one, Process& other) {
  network_.set_partition(*one.host_, *other.host_, true);
}

void World::cut_one_way(Process& from, Process& to) { network_.cut_one_way(*from.host_, *to.host_); }

void World::heal(Process& one, Process& other) { network_.set_partition(*one.host_, *other.host_, false); }

bool World::step() {
  std::size_t choices = network_.ready_sockets();
  for (const auto& process : processes_) choices += process->runnable_jobs();
  if (choices == 0) return false;

  std::size_t choice = random_.below(choices);
  trace_.add(now_.time_since_epoch().count());
  trace_.add(choice);
  for (const auto& process : processes_) {
    const std::size_t jobs = process->runnable_jobs();
    if (choice < jobs) {
      process->scheduler_->run_job(choice);
      return true;
    }
    choice -= jobs;
  }
  network_.deliver(choice);
  return true;
}

Instant World::next_event(Instant latest) const {
  for (const auto& process : processes_) latest = process->next_timer(latest);
  return network_.next_event(latest);
}

void World::advance_to(Instant time) {
  now_ = std::max(now_, time);
  network_.connect_due();
  for (const auto& process : processes_) process->advance_timers();
}

Network::Receiver collect_into(std::vector<Packet>& packets) {
  return [&packets](Socket&, std::vector<Packet> arrived) {
    std::move(arrived.begin(), arrived.end(), std::back_inserter(packets));
  };
}

}  // namespace regrow::sim
