#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "common/io/bucket.hpp"
#include "common/s3/connection.hpp"
#include "common/s3/credentials/credential_source.hpp"
#include "common/s3/problem.hpp"

namespace regrow::s3 {

// Sends the requests for one bucket over a pool of connections, retries after transient failures, and counts
// requests and bytes. The S3 bucket owns it. Safe from any thread.
class Client {
 public:
  // The outcome of one try.
  struct Reply {
    Answer answer;
    std::optional<Problem> problem;
    bool is_progress = false;   // The try failed, but brought bytes that are kept. The timeout starts afresh.
    bool was_repeated = false;  // An earlier try may have taken effect.

    Status status() const { return problem ? Status(Failure(problem->error)) : Status(); }
    bool has_code(std::string_view code) const { return problem && problem->code == code; }
  };
  // Is called after each try. It may find a problem, clear one, or change the request for the next try.
  using Check = std::function<void(Reply&)>;

  // What the server's answers have shown about the server.
  struct ServerTraits {
    bool keeps_versions = false;
    bool expires_objects = false;
    bool wants_bare_etags = false;  // In the If-Match of a PUT.
  };

  Client(Endpoint endpoint, std::unique_ptr<CredentialSource> credentials, Timeouts timeouts);

  // Returns the last try. Its problem's message names the server. `limit` stands in for Timeouts::total.
  Reply send(const Request& request, const Check& check = {}, std::optional<Clock::duration> limit = {});

  const Timeouts& timeouts() const { return timeouts_; }
  // When a request last ended with an answer that called for no retry.
  Clock::time_point last_answered() const;

  ServerTraits traits() const;
  void note_that_etags_must_be_bare();

  void count_failure();
  Bucket::Counts counts() const;

 private:
  Answer exchange(const Request& request, const Credentials& credentials, bool is_retry,
                  bool wants_new_connection);
  // The mutex is held.
  void note_traits(const Request& request, const Answer& answer);

  const Endpoint endpoint_;
  const Timeouts timeouts_;
  const std::unique_ptr<CredentialSource> credentials_;

  mutable std::mutex mutex_;
  std::vector<std::unique_ptr<Connection>> idle_;
  Bucket::Counts counts_;
  Clock::time_point last_answered_;
  ServerTraits traits_;
  // How long to wait for an answer: twice the last wait for the same kind of request with a body of about the
  // same size. With a fixed limit, a server that is slow to store or to list, or a proxy that buffers, would
  // never get to answer.
  std::map<std::pair<Kind, std::size_t>, Clock::duration> answer_times_;
};

}  // namespace regrow::s3
