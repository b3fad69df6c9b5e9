#pragma once

#include <array>
#include <functional>
#include <memory>
#include <mutex>
#include <vector>

#include "common/io/bucket.hpp"
#include "common/s3/connection.hpp"
#include "common/s3/problem.hpp"

namespace regrow::s3 {

// Sends the requests for one bucket, tries again what may pass, and counts. Safe from any thread.
class Client {
 public:
  struct Reply {
    Answer answer;
    std::optional<Problem> problem;
    bool is_progress = false;   // It failed, but brought bytes that are kept, so patience begins again.
    bool was_repeated = false;  // An earlier try may have taken effect.

    Status status() const { return problem ? Status(Failure(problem->error)) : Status(); }
    bool has_code(std::string_view code) const { return problem && problem->code == code; }
  };
  // Sees each try. It may find a problem, clear one, or change the request for the next try.
  using Check = std::function<void(Reply&)>;

  Client(Endpoint endpoint, Variables variables, Credentials credentials, Patience patience);

  // The last try. Its problem's message names the server.
  Reply send(const Request& request, const Check& check = {}) {
    return send(request, check, patience_.total);
  }
  Reply send(const Request& request, const Check& check, Clock::duration total);

  const Patience& patience() const { return patience_; }
  // When a request last ended otherwise than by being given up.
  Clock::time_point last_answered() const;

  void count_failure();
  Bucket::Counts counts() const;

 private:
  Answer exchange(const Request& request, const Credentials& credentials, bool is_retry,
                  bool wants_new_connection);

  const Endpoint endpoint_;
  const Patience patience_;
  CredentialSource credentials_;

  mutable std::mutex mutex_;
  std::vector<std::unique_ptr<Connection>> idle_;
  Bucket::Counts counts_;
  Clock::time_point last_answered_;
  // Twice the last wait for a body of about that size, by its bit width. With a fixed limit, a server that is
  // slow to store, or a proxy that buffers, would never get to answer.
  std::array<Clock::duration, 65> storing_times_{};
};

}  // namespace regrow::s3
