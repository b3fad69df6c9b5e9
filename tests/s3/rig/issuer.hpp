#pragma once

#include <functional>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "tests/s3/rig/http_stream.hpp"

namespace regrow::test {

// A small HTTP server on loopback, which stands for a service that issues credentials. It serves one request
// at a time, each on a connection of its own.
class Issuer {
 public:
  struct Request {
    std::string head;  // The request line and all headers.
    std::string body;
  };
  struct Reply {
    int status = 200;
    std::string body;
  };
  using Serve = std::function<Reply(const Request&)>;

  // `serve` runs on the server's thread.
  explicit Issuer(Serve serve);
  Issuer(const Issuer&) = delete;
  Issuer& operator=(const Issuer&) = delete;
  ~Issuer();

  std::string url() const { return "http://127.0.0.1:" + std::to_string(listener_.port); }
  std::vector<Request> requests() const;

 private:
  void answer(int socket);

  const Serve serve_;
  const Listener listener_ = listen_on_loopback();
  mutable std::mutex mutex_;
  std::vector<Request> requests_;
  std::thread thread_;
};

}  // namespace regrow::test
