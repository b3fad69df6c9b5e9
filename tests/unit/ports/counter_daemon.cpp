#include "tests/unit/ports/counter_daemon.hpp"

#include <stdexcept>

#include "common/daemon/actor.hpp"

namespace regrow::test {
namespace {

struct Requests {
  Socket* from;
  std::vector<Packet> packets;
};
struct Tick;
using CounterRef = ActorRef<Requests, Tick, Stop>;
struct Tick {
  CounterRef self;
  std::shared_ptr<Socket> other;
};

class Counter {
 public:
  Counter(Ports& ports, std::shared_ptr<File> file, std::uint64_t count)
      : ports_(ports), file_(std::move(file)), count_(count) {}

  void on(Requests& requests) {
    for (Packet& packet : requests.packets) {
      const Status done = obey(packet.body);
      if (!done) ports_.halt(done.error());
      requests.from->send_one(std::move(packet.peer), std::to_string(count_));
    }
  }

  void on(Tick& tick) {
    tick.other->send_one({}, "add");
    const CounterRef self = tick.self;
    post_after(self, std::chrono::milliseconds(10), std::move(tick));
  }

  void on(Stop& stop) const {
    if (!hangs_) stop.stopped();
  }

 private:
  Status obey(ByteView request) {
    if (request == "throw") throw std::runtime_error("thrown on request");
    if (request == "hang") hangs_ = true;
    if (request == "halt") ports_.halt({Errc::corrupt, "halted on request"});
    if (request != "add" && request != "jot" && request != "halt") return {};
    REGROW_TRY(file_->write(count_++, "+"));
    return request == "jot" ? Status() : file_->sync();
  }

  Ports& ports_;
  std::shared_ptr<File> file_;
  std::uint64_t count_;
  bool hangs_ = false;
};

struct CounterDaemon final : Daemon {
  void stop(std::function<void()> stopped) override { post(counter, Stop{std::move(stopped)}); }

  std::unique_ptr<FolderLock> lock;
  CounterRef counter;
  std::shared_ptr<Socket> listener;
};

}  // namespace

Result<std::unique_ptr<Daemon>> start_counter(const Settings& settings, Ports& ports, ActorRuntime& runtime) {
  Disk& disk = ports.disk();
  const std::string& folder = settings.node.log_dir;
  REGROW_TRY(disk.make_folder(folder));
  REGROW_LET(lock, disk.lock(folder));
  REGROW_LET(names, disk.list(folder));
  REGROW_LET(file, disk.open(folder + "/count", {.create = names.empty()}));
  REGROW_TRY(disk.sync_folder(folder));
  REGROW_LET(count, file->size());

  const auto counter = spawn<CounterRef>(runtime, std::make_shared<Counter>(ports, file, count));
  REGROW_LET(listener, ports.network().listen(settings.node.address, [counter](Socket& socket, auto packets) {
    post(counter, Requests{&socket, std::move(packets)});
  }));
  if (!settings.archiver.address.empty()) {
    REGROW_LET(other, ports.network().connect(settings.archiver.address, [](Socket&, const auto&) {}));
    post(counter, Tick{counter, other});
  }

  auto daemon = std::make_unique<CounterDaemon>();
  daemon->lock = std::move(lock);
  daemon->counter = counter;
  daemon->listener = listener;
  return daemon;
}

}  // namespace regrow::test
