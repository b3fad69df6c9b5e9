#include "common/http/monitor.hpp"

#include <httplib.h>
#include <poll.h>
#include <pthread.h>
#include <unistd.h>

#include <condition_variable>
#include <mutex>
#include <thread>

#include "common/base/bytes.hpp"
#include "common/base/descriptors.hpp"
#include "common/base/posix.hpp"
#include "common/http/metrics_text.hpp"
#include "common/http/peer_user.hpp"

namespace regrow::http {
namespace {

using Clock = std::chrono::steady_clock;
using namespace std::chrono_literals;

constexpr std::size_t kMaxConnections = 64;
constexpr std::size_t kMaxRequestBytes = 16 * kKiB;
constexpr auto kTransferLimit = 2s;  // For the request, and again for the answer.
constexpr auto kReportLimit = 3s;
// A request's remote_addr is set to this if its caller is allowed in. No caller can set that field, and it is
// the only fact about the connection that the library gives a handler.
constexpr const char* kAllowedCaller = "allowed";
// The library matches a Range header with std::regex, which recurses for each character.
constexpr std::size_t kConnectionStackBytes = 8 * kMiB;

// One connection's bytes. It replaces the library's own stream, which bounds neither a request's size nor its
// time.
class BoundedStream final : public httplib::Stream {
 public:
  explicit BoundedStream(int socket) : socket_(socket) {}

  bool is_readable() const override { return true; }
  bool is_writable() const override { return true; }
  void get_remote_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}
  void get_local_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}
  int socket() const override { return socket_; }

  ssize_t read(char* into, std::size_t size) override {
    if (taken_ == received_) {
      if (received_ == request_.size() || !await(POLLIN)) return -1;
      const ssize_t count = ::recv(socket_, &request_[received_], request_.size() - received_, MSG_DONTWAIT);
      if (count <= 0) return count;
      received_ += count;
    }
    size = std::min(size, received_ - taken_);
    std::memcpy(into, &request_[std::exchange(taken_, taken_ + size)], size);
    return static_cast<ssize_t>(size);
  }

  ssize_t write(const char* bytes, std::size_t size) override {
    if (!std::exchange(is_answering_, true)) deadline_ = Clock::now() + kTransferLimit;
    return await(POLLOUT) ? ::send(socket_, bytes, size, MSG_DONTWAIT | MSG_NOSIGNAL) : -1;
  }

 private:
  bool await(short event) const {
    pollfd watched{socket_, event, 0};
    const auto left_ms = std::chrono::ceil<std::chrono::milliseconds>(deadline_ - Clock::now()).count();
    return left_ms > 0 &&
           posix::uninterrupted([&] { return ::poll(&watched, 1, static_cast<int>(left_ms)); }) > 0;
  }

  int socket_;
  Clock::time_point deadline_ = Clock::now() + kTransferLimit;
  bool is_answering_ = false;
  std::array<char, kMaxRequestBytes> request_{};
  std::size_t received_ = 0;
  std::size_t taken_ = 0;
};

// The server starts a thread for each connection itself, so that it can turn one away at once.
struct NoQueue final : httplib::TaskQueue {
  void enqueue(std::function<void()> task) override { task(); }
  void shutdown() override {}
};

// The Monitor, on cpp-httplib. It serves each connection on a thread of its own, up to kMaxConnections.
class HttpMonitor final : public Monitor,
                          public std::enable_shared_from_this<HttpMonitor>,
                          private httplib::Server {
 public:
  explicit HttpMonitor(bool is_private) : is_private_(is_private) {}

  Status serve(const Address& address) {
    new_task_queue = [] { return new NoQueue; };
    // The library would also set SO_REUSEPORT, with which two daemons could share a port.
    set_socket_options([](int socket) {
      const int yes = 1;
      setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes);
    });
    set_default_headers({{"Cache-Control", "no-store"},
                         {"X-Content-Type-Options", "nosniff"},
                         {"Content-Security-Policy",
                          "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
                          "connect-src 'self'; img-src data:; frame-ancestors 'none'"}});
    set_pre_routing_handler([this](const httplib::Request& request, httplib::Response& response) {
      answer(request, response);
      return HandlerResponse::Handled;
    });
    errno = EADDRNOTAVAIL;
    if (!bind_to_port(address.bare_host(), address.port)) {
      return fail(Errc::io, "cannot serve HTTP on {}:{}: {}; choose another http_address", address.host,
                  address.port, std::strerror(errno));
    }
    ::listen(svr_sock_, kMaxConnections);
    std::thread([self = shared_from_this()] { self->listen_after_bind(); }).detach();
    return {};
  }

  void set_source(Source source) override {
    const std::lock_guard lock(mutex_);
    source_ = std::move(source);
  }

  void set_stopping() override { is_stopping_ = true; }

 private:
  // One connection, which its thread owns.
  struct Connection {
    Connection(std::shared_ptr<HttpMonitor> server, posix::Descriptor socket)
        : monitor(std::move(server)), connection(std::move(socket)) {
      ++monitor->connections_;
    }
    ~Connection() { --monitor->connections_; }

    static void* serve(void* owned) {
      const std::unique_ptr<Connection> served(static_cast<Connection*>(owned));
      BoundedStream stream(served->connection.get());
      bool closed = false;
      const bool is_allowed = served->monitor->allows(served->connection);
      served->monitor->process_request(stream, true, closed, [is_allowed](httplib::Request& request) {
        request.remote_addr = is_allowed ? kAllowedCaller : "";
      });
      return nullptr;
    }

    std::shared_ptr<HttpMonitor> monitor;
    posix::Descriptor connection;
  };

  bool allows(const posix::Descriptor& connection) const {
    if (!is_private_) return true;
    const std::optional<uid_t> user = peer_user(connection.get());
    return user == ::geteuid() || user == 0U;
  }

  bool process_and_close_socket(int socket) override {
    posix::Descriptor connection(socket);
    if (connections_ >= kMaxConnections || is_reserved_descriptor(socket)) return false;
    auto served = std::make_unique<Connection>(shared_from_this(), std::move(connection));
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, kConnectionStackBytes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_t thread{};
    const bool has_started = pthread_create(&thread, &attributes, Connection::serve, served.get()) == 0;
    pthread_attr_destroy(&attributes);
    return has_started && served.release() != nullptr;
  }

  // Asks the daemon for a report, and gives none if that does not come in time. Only one question is under
  // way at a time, so questions do not pile up in the mailbox of an actor that is stuck.
  std::optional<Report> ask() {
    std::unique_lock lock(mutex_);
    if (!source_) return Report{.ready = fail(Errc::unavailable, "it is starting")};
    if (is_stopping_) return Report{.ready = fail(Errc::unavailable, "it is stopping")};
    const std::uint64_t before = answers_;
    if (!std::exchange(is_asking_, true)) {
      lock.unlock();
      source_([self = shared_from_this()](Report report) {
        const std::lock_guard answering(self->mutex_);
        self->report_ = std::move(report);
        self->is_asking_ = false;
        ++self->answers_;
        self->answered_.notify_all();
      });
      lock.lock();
    }
    if (!answered_.wait_for(lock, kReportLimit, [&] { return answers_ != before; })) return std::nullopt;
    return report_;
  }

  void answer(const httplib::Request& request, httplib::Response& response) {
    const auto say = [&](int status, std::string_view text) {
      response.status = status;
      response.set_content(one_line(text) + '\n', "text/plain; charset=utf-8");
    };
    if (request.remote_addr != kAllowedCaller)
      return say(403, "only the daemon's own user may ask; see the setting security.private_http_ports");
    if (request.method != "GET" && request.method != "HEAD") {
      response.set_header("Allow", "GET, HEAD");
      return say(405, "only GET and HEAD are served");
    }
    if (!request.ranges.empty()) return say(416, "ranges are not served");
    const std::optional<Report> report = ask();
    if (!report) return say(503, "the daemon's main actor does not answer; a disk may hang");
    if (request.path == "/healthz") return say(200, "ok");
    if (request.path == "/readyz")
      return report->ready ? say(200, "ok") : say(503, report->ready.error().message);

    response.status = 200;
    if (request.path == "/metrics") {
      response.set_content(metrics_text(*report), "text/plain; version=0.0.4; charset=utf-8");
    } else if (request.path == "/" && report->page_json) {
      response.set_content(report->page.data(), report->page.size(), "text/html; charset=utf-8");
    } else if (request.path == "/page.json" && report->page_json) {
      response.set_content(report->page_json(), "application/json");
    } else if (!report->ready) {
      say(503, report->ready.error().message);
    } else {
      say(404, "not found; there are /metrics, /healthz and /readyz");
    }
  }

  bool is_private_;
  std::atomic<std::size_t> connections_ = 0;
  std::atomic<bool> is_stopping_ = false;
  std::mutex mutex_;  // Guards the rest.
  std::condition_variable answered_;
  Source source_;
  bool is_asking_ = false;
  std::uint64_t answers_ = 0;
  Report report_;
};

}  // namespace

Result<std::shared_ptr<Monitor>> Monitor::start(const Address& address, bool is_private) {
  auto monitor = std::make_shared<HttpMonitor>(is_private);
  REGROW_TRY(monitor->serve(address));
  return monitor;
}

Status probe(const Address& address) {
  std::string host = address.bare_host();
  if (host == "0.0.0.0") host = "127.0.0.1";
  if (host == "::") host = "::1";
  httplib::Client client(host, address.port);
  client.set_connection_timeout(kTransferLimit);
  client.set_read_timeout(kReportLimit + kTransferLimit);
  const httplib::Result answer = client.Get("/readyz");
  if (!answer) return fail(Errc::unavailable, "nothing answers at http://{}:{}", address.host, address.port);
  if (answer->status == 200) return {};
  return fail(Errc::unavailable, "{}", answer->body.substr(0, answer->body.find('\n')));
}

}  // namespace regrow::http
