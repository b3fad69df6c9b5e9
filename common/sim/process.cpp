#include "common/sim/process.hpp"

#include "common/sim/bucket_link.hpp"
#include "common/sim/scheduler.hpp"
#include "common/sim/world.hpp"

namespace regrow::sim {

Process::Process(World& world, std::string name)
    : world_(world),
      name_(std::move(name)),
      disk_(world.random_.next(), &world.trace_),
      host_(std::make_unique<MemoryNetwork::Host>(world.network_, name_, false)) {
  disk_.on_power_cut([this] { doom(); });
}

Process::~Process() { kill(); }

Status Process::start(const Start& start_daemon, const Settings& settings) {
  if (dying_) clean_up_after_death();
  REGROW_ASSERT(daemon_ == nullptr);
  halt_reason_.reset();
  settings_ = settings;
  Result<std::unique_ptr<Daemon>> started = start_daemon(settings_, *this, runtime());
  if (started) daemon_ = std::move(*started);
  if (started && !dying_) return {};
  kill();
  if (!started) return Failure(started.error());
  if (halt_reason_) return Failure(*halt_reason_);
  return fail(Errc::io, "{} lost power while it started", name_);
}

bool Process::stop() {
  REGROW_ASSERT(is_running());
  bool stopped = false;
  daemon_->stop([this, &stopped] {
    stopped = stopped || !dying_;
    doom();
  });
  if (!world_.run_until([this] { return daemon_ == nullptr; }, kStopDeadline)) kill();
  return stopped;
}

void Process::kill() {
  doom();
  clean_up_after_death();
}

void Process::lose_power() {
  kill();
  disk_.lose_power();
}

void Process::pause(bool paused) {
  host_->paused = paused;
  if (!paused) clock_.resume(world_.now());
}

void Process::suspend() {
  pause(true);
  clock_.suspend(world_.now());
}

void Process::set_drift(std::int64_t parts_per_million) { clock_.set_drift(world_.now(), parts_per_million); }

void Process::stall_actor(Duration time) {
  if (scheduler_) scheduler_->stall_running(clock_.timer_time(world_.now()) + time);
}

void Process::release_actors() {
  if (scheduler_) scheduler_->release(Instant::max());
}

void Process::break_connections() { host_->break_connections(); }

ActorRuntime& Process::runtime() {
  if (!scheduler_) scheduler_ = std::make_unique<Scheduler>(clock_.timer_time(world_.now()));
  return scheduler_->runtime();
}

Result<std::shared_ptr<Metadata>> Process::open_metadata(const std::string& path) {
  return disk_.open_metadata(path);
}

Result<std::shared_ptr<Bucket>> Process::open_bucket(const Settings::Store& settings) {
  if (!bucket_) return fail(Errc::invalid_argument, "there is no bucket at {}", settings.url);
  return std::make_shared<BucketLink>(bucket_, dying_);
}

Instant Process::now() { return clock_.now(world_.now()); }

UtcTime Process::utc() {
  constexpr std::chrono::sys_days kFirstDay = std::chrono::year(2030) / 1 / 1;
  return kFirstDay + world_.now().time_since_epoch() + utc_shift_;
}

std::uint64_t Process::random() { return world_.random_.next(); }

void Process::halt(const Error& reason) {
  // A dead process's handler may still be running, and may halt over the errors that it now gets. That halt
  // must not be recorded.
  if (!dying_) halt_reason_ = reason;
  doom();
}

void Process::doom() {
  dying_ = true;
  disk_.freeze();
  host_->muted = true;
}

void Process::clean_up_after_death() {
  daemon_.reset();
  host_->close_sockets();
  scheduler_.reset();
  disk_.kill();
  host_->muted = false;
  pause(false);
  dying_ = false;
}

std::size_t Process::runnable_jobs() const { return scheduler_ && !host_->paused ? scheduler_->jobs() : 0; }

Instant Process::next_timer(Instant latest) const {
  if (!scheduler_ || clock_.is_suspended()) return latest;
  const Instant timer = scheduler_->next_timer(Instant::max());
  return timer > clock_.timer_time(latest) ? latest : std::min(latest, clock_.when_due(timer));
}

void Process::advance_timers() {
  if (scheduler_) scheduler_->advance_to(clock_.timer_time(world_.now()));
}

}  // namespace regrow::sim
