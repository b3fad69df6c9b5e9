#include "tests/s3/rig/fault_proxy.hpp"

#include <fmt/core.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>

#include "tests/s3/rig/http_stream.hpp"

namespace regrow::test {
namespace {

using Kind = FaultProxy::Fault::Kind;
using Sink = std::function<bool(std::string_view)>;

constexpr std::string_view kEndOfHead = "\r\n\r\n";

FaultProxy::Request parse_request(const std::string& head) {
  const std::size_t target = head.find(' ') + 1;
  return {head.substr(0, target - 1), head.substr(target, head.find(' ', target) - target),
          header_of(head, "Range"), head};
}

bool pass_bytes(HttpStream& from, std::size_t count, const Sink& sink) {
  while (count > 0) {
    const std::string_view bytes = from.read_some(count);
    if (bytes.empty() || !sink(bytes)) return false;
    count -= bytes.size();
  }
  return true;
}

// Chunks keep their framing.
bool pass_body(HttpStream& from, const std::string& head, const Sink& sink) {
  if (header_of(head, "Transfer-Encoding") != "chunked") {
    return pass_bytes(from, std::stoull("0" + header_of(head, "Content-Length")), sink);
  }
  for (;;) {
    const std::optional<std::string> line = from.read_through("\r\n");
    if (!line || !sink(*line)) return false;
    const std::size_t size = std::stoull(*line, nullptr, 16);
    if (!pass_bytes(from, size + 2, sink)) return false;
    if (size == 0) return true;
  }
}

// Calls `pause` before each `step` bytes.
Sink paced(Sink sink, std::size_t step, std::function<void()> pause) {
  return [sink = std::move(sink), step, pause = std::move(pause),
          room = std::size_t{0}](std::string_view bytes) mutable {
    while (!bytes.empty()) {
      if (room == 0) {
        pause();
        room = step;
      }
      const std::string_view piece = bytes.substr(0, room);
      if (!sink(piece)) return false;
      room -= piece.size();
      bytes.remove_prefix(piece.size());
    }
    return true;
  };
}

}  // namespace

FaultProxy::Fault FaultProxy::Fault::answer(int status, std::string body, std::string headers) {
  return {Kind::answer, status, std::move(body), std::move(headers)};
}

FaultProxy::Fault FaultProxy::Fault::error(int status, const std::string& code, const std::string& message) {
  return answer(
      status,
      fmt::format(
          R"(<?xml version="1.0" encoding="UTF-8"?><Error><Code>{}</Code><Message>{}</Message></Error>)",
          code, message));
}

FaultProxy::FaultProxy(std::uint16_t server_port) : server_port_(server_port) {
  const Listener listener = listen_on_loopback();
  listener_ = listener.socket;
  port_ = listener.port;
  acceptor_ = std::thread([this] { accept_all(); });
}

FaultProxy::~FaultProxy() {
  {
    const std::lock_guard lock(mutex_);
    is_stopping_ = true;
    for (const Session& session : sessions_) cut(session);
  }
  stopping_.notify_all();
  ::shutdown(listener_, SHUT_RDWR);
  acceptor_.join();
  for (Session& session : sessions_) session.thread.join();
  ::close(listener_);
}

std::string FaultProxy::endpoint() const { return fmt::format("http://127.0.0.1:{}", port_); }

FaultProxy::Match FaultProxy::matching(std::string method, std::string part) {
  return [method = std::move(method), part = std::move(part)](const Request& request) {
    return (method.empty() || request.method == method) && request.target.find(part) != std::string::npos;
  };
}

void FaultProxy::set_delay(std::chrono::milliseconds delay) {
  const std::lock_guard lock(mutex_);
  delay_ = delay;
}

void FaultProxy::set_outage(Outage outage) {
  const std::lock_guard lock(mutex_);
  outage_ = outage;
  for (const Session& session : sessions_) {
    if (outage == Outage::refuse || (outage == Outage::none && session.is_hung)) cut(session);
  }
}

void FaultProxy::inject(Match match, Fault fault, std::size_t times) {
  const std::lock_guard lock(mutex_);
  rules_.push_back({std::move(match), std::move(fault), times});
}

void FaultProxy::clear_faults() {
  const std::lock_guard lock(mutex_);
  rules_.clear();
}

std::vector<FaultProxy::Request> FaultProxy::requests(const Match& match) const {
  const std::lock_guard lock(mutex_);
  std::vector<Request> found;
  std::copy_if(requests_.begin(), requests_.end(), std::back_inserter(found), match);
  return found;
}

void FaultProxy::clear_requests() {
  const std::lock_guard lock(mutex_);
  requests_.clear();
}

std::size_t FaultProxy::connections() const {
  const std::lock_guard lock(mutex_);
  return connections_;
}

void FaultProxy::cut(const Session& session) {
  for (const int socket : session.sockets) ::shutdown(socket, SHUT_RDWR);
}

void FaultProxy::pause(std::chrono::milliseconds time) {
  std::unique_lock lock(mutex_);
  const auto end = std::chrono::steady_clock::now() + time;
  if (time.count() > 0) stopping_.wait_until(lock, end, [&] { return is_stopping_; });
}

void FaultProxy::accept_all() {
  for (;;) {
    const int socket = ::accept4(listener_, nullptr, nullptr, SOCK_CLOEXEC);
    const std::lock_guard lock(mutex_);
    if (socket >= 0 && (is_stopping_ || outage_ == Outage::refuse)) {
      const linger reset{.l_onoff = 1, .l_linger = 0};
      ::setsockopt(socket, SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
      ::close(socket);
    } else if (socket >= 0) {
      ++connections_;
      Session& session = sessions_.emplace_back();
      session.sockets.insert(socket);
      session.thread = std::thread([this, &session, socket] { serve(session, socket); });
    }
    if (is_stopping_) return;
    sessions_.remove_if([](Session& session) {
      if (session.is_over) session.thread.join();
      return session.is_over;
    });
  }
}

void FaultProxy::serve(Session& session, int socket) {
  send_without_delay(socket);
  if (const int upstream = connect_to_loopback(server_port_); upstream >= 0) {
    {
      const std::lock_guard lock(mutex_);
      session.sockets.insert(upstream);
    }
    HttpStream client(socket);
    HttpStream server(upstream);
    while (relay(session, client, server)) {
    }
  }
  const std::lock_guard lock(mutex_);
  for (const int open : session.sockets) ::close(open);
  session.sockets.clear();
  session.is_over = true;
}

std::optional<FaultProxy::Fault> FaultProxy::admit(Session& session, const Request& request) {
  std::unique_lock lock(mutex_);
  requests_.push_back(request);
  if (outage_ == Outage::hang) {
    session.is_hung = true;
    return Fault::hang();
  }
  std::optional<Fault> fault;
  for (Rule& rule : rules_) {
    if (rule.times == 0 || !rule.match(request)) continue;
    --rule.times;
    fault = rule.fault;
    break;
  }
  const std::chrono::milliseconds delay = delay_;
  lock.unlock();
  pause(delay);
  return fault;
}

// One request and its answer. False ends the connection.
bool FaultProxy::relay(Session& session, HttpStream& client, HttpStream& server) {
  const std::optional<std::string> head = client.read_through(kEndOfHead);
  if (!head) return false;
  const Request request = parse_request(*head);
  const std::optional<Fault> fault = admit(session, request);
  const auto is = [&](Kind kind) { return fault && fault->kind == kind; };
  const Sink discard = [](std::string_view) { return true; };

  if (is(Kind::cut_before)) return false;
  if (is(Kind::hang)) return pass_bytes(client, SIZE_MAX, discard);
  if (fault && fault->kind == Kind::answer) {
    return pass_body(client, *head, discard) &&
           client.write(fmt::format("HTTP/1.1 {} Injected\r\nContent-Length: {}\r\n{}\r\n{}", fault->status,
                                    fault->body.size(), fault->headers, fault->body));
  }

  // A server may answer, and close, before it has all of a request.
  Sink to_server = [&](std::string_view bytes) {
    server.write(bytes);
    return true;
  };
  Sink to_client = [&](std::string_view bytes) { return client.write(bytes); };
  if (fault && fault->kind == Kind::slow) {
    const auto wait = [this, time = fault->pause] { pause(time); };
    to_server = paced(to_server, fault->bytes, wait);
    to_client = paced(to_client, fault->bytes, wait);
  } else if (fault && fault->kind == Kind::cut_answer) {
    to_client = [&, room = fault->bytes](std::string_view bytes) mutable {
      const std::string_view piece = bytes.substr(0, room);
      room -= piece.size();
      return client.write(piece) && room > 0;
    };
  }
  if (!server.write(*head) || !pass_body(client, *head, to_server)) return false;

  // "100 Continue" is held back, so a client that waits for it shows as slow.
  std::optional<std::string> answer;
  do {
    answer = server.read_through(kEndOfHead);
  } while (answer && answer->starts_with("HTTP/1.1 100"));
  if (!answer) return false;
  if (is(Kind::cut_after)) {
    pass_body(server, *answer, discard);
    return false;
  }
  if (!client.write(*answer)) return false;
  if (request.method != "HEAD" && !pass_body(server, *answer, to_client)) return false;
  return header_of(*answer, "Connection") != "close";
}

}  // namespace regrow::test
