#pragma once

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <list>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <thread>
#include <vector>

namespace regrow::test {

class HttpStream;

// An HTTP/1.1 proxy on loopback, in front of a server there, that fails as it is told. Safe from any thread.
class FaultProxy {
 public:
  struct Request {
    std::string method;
    std::string target;  // Path and query, as sent.
    std::string range;   // As in "bytes=0-9", or empty.
    std::string head;    // The request line and all headers.
  };
  // Called for one request at a time, on the proxy's threads. It must not call the proxy.
  using Match = std::function<bool(const Request&)>;

  struct Fault {
    enum class Kind { answer, cut_before, cut_after, cut_answer, hang, slow };
    Kind kind = Kind::answer;
    int status = 0;
    std::string body;
    std::string headers;  // Each ends in \r\n.
    std::size_t bytes = 0;
    std::chrono::milliseconds pause{0};

    // The server never sees the request.
    static Fault answer(int status, std::string body, std::string headers = "");
    // The same, with S3's <Error> as the body. The status may be 200.
    static Fault error(int status, const std::string& code, const std::string& message = "injected");
    static Fault cut_before() { return {Kind::cut_before}; }
    // The request takes effect, and none of the answer arrives.
    static Fault cut_after() { return {Kind::cut_after}; }
    // After this many bytes of the answer's body.
    static Fault cut_answer(std::size_t bytes) { return {.kind = Kind::cut_answer, .bytes = bytes}; }
    // Silence, until the client leaves.
    static Fault hang() { return {Kind::hang}; }
    // A pause before each `bytes` of the request's body and of the answer's.
    static Fault slow(std::size_t bytes, std::chrono::milliseconds pause) {
      return {.kind = Kind::slow, .bytes = bytes, .pause = pause};
    }
  };

  // `refuse` resets every connection, and `hang` leaves every request unanswered.
  enum class Outage { none, refuse, hang };

  static constexpr std::size_t kAlways = SIZE_MAX;

  explicit FaultProxy(std::uint16_t server_port);
  FaultProxy(const FaultProxy&) = delete;
  FaultProxy& operator=(const FaultProxy&) = delete;
  ~FaultProxy();

  std::uint16_t port() const { return port_; }
  std::string endpoint() const;

  // Requests with this method, or any if it is empty, whose target has `part` in it.
  static Match matching(std::string method, std::string part = "");

  // Added to each request.
  void set_delay(std::chrono::milliseconds delay);
  void set_outage(Outage outage);
  // For the next `times` requests that match. Of several faults, the one added first applies.
  void inject(Match match, Fault fault, std::size_t times = 1);
  void clear_faults();

  // In the order of their arrival, with those that met a fault.
  std::vector<Request> requests(const Match& match = matching("")) const;
  void clear_requests();
  // How many it has accepted.
  std::size_t connections() const;

 private:
  struct Rule {
    Match match;
    Fault fault;
    std::size_t times = 0;
  };
  struct Session {
    std::thread thread;
    std::set<int> sockets;
    bool is_hung = false;
    bool is_over = false;
  };

  void accept_all();
  void serve(Session& session, int socket);
  bool relay(Session& session, HttpStream& client, HttpStream& server);
  std::optional<Fault> admit(Session& session, const Request& request);
  void pause(std::chrono::milliseconds time);
  static void cut(const Session& session);

  const std::uint16_t server_port_;
  std::uint16_t port_ = 0;
  int listener_ = -1;

  mutable std::mutex mutex_;
  std::condition_variable stopping_;
  bool is_stopping_ = false;
  std::chrono::milliseconds delay_{0};
  Outage outage_ = Outage::none;
  std::vector<Rule> rules_;
  std::vector<Request> requests_;
  std::size_t connections_ = 0;
  std::list<Session> sessions_;
  std::thread acceptor_;
};

}  // namespace regrow::test
