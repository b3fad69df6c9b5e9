#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "common/io/bucket.hpp"
#include "common/s3/connection.hpp"
#include "common/s3/credential_source.hpp"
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

  // What the server's answers have shown of it.
  struct Signs {
    bool keeps_versions = false;
    bool expires_objects = false;
    bool wants_bare_etags = false;  // In the If-Match of a PUT.
  };

  Client(Endpoint endpoint, std::unique_ptr<CredentialSource> credentials, Patience patience);

  // The last try. Its problem's message names the server.
  Reply send(const Request& request, const Check& check = {}) {
    return send(request, check, patience_.total);
  }
  Reply send(const Request& request, const Check& check, Clock::duration total);

  const Patience& patience() const { return patience_; }
  // When a request last ended otherwise than by being given up.
  Clock::time_point last_answered() const;

  Signs signs() const;
  void note_that_etags_must_be_bare();

  void count_failure();
  Bucket::Counts counts() const;

 private:
  Answer exchange(const Request& request, const Credentials& credentials, bool is_retry,
                  bool wants_new_connection);
  // The mutex is held.
  void note_signs(const Request& request, const Answer& answer);

  const Endpoint endpoint_;
  const Patience patience_;
  const std::unique_ptr<CredentialSource> credentials_;

  mutable std::mutex mutex_;
  std::vector<std::unique_ptr<Connection>> idle_;
  Bucket::Counts counts_;
  Clock::time_point last_answered_;
  Signs signs_;
  // Twice the last wait for an answer, by the kind of request and the bit width of its body's size. With a
  // fixed limit, a server that is slow to store or to list, or a proxy that buffers, would never get to
  // answer.
  std::map<std::pair<Kind, std::size_t>, Clock::duration> answer_times_;
};

}  // namespace regrow::s3
