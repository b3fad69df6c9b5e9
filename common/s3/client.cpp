#include "common/s3/client.hpp"

#include <array>
#include <bit>
#include <random>
#include <thread>

namespace regrow::s3 {
namespace {

constexpr std::size_t kMaxIdleConnections = 40;
constexpr int kMostLongSilences = 8;
constexpr std::array kKindNames{"get", "put", "list", "delete"};

Clock::duration jittered(Clock::duration pause) {
  thread_local std::minstd_rand random{std::random_device{}()};
  return Clock::duration(std::uniform_int_distribution(pause.count() / 2, pause.count())(random));
}

// How much of Timeouts::total a failed try has used up. A request that gives the server much to do is
// expected to take long, so one failed try of it counts for at most half.
Clock::duration time_lost(const Request& request, const Answer& answer, const Timeouts& timeouts) {
  const bool was_at_work = request.is_long_work && answer.longest_silence < timeouts.long_silence;
  return was_at_work ? std::min(answer.longest_silence, timeouts.total / 2) : answer.longest_silence;
}

}  // namespace

Client::Client(Endpoint endpoint, std::unique_ptr<CredentialSource> credentials, Timeouts timeouts)
    : endpoint_(std::move(endpoint)), timeouts_(timeouts), credentials_(std::move(credentials)) {
  for (const char* kind : kKindNames) counts_.requests[kind] = 0;
}

Client::Reply Client::send(const Request& request, const Check& check, std::optional<Clock::duration> limit) {
  const Clock::duration total = limit.value_or(timeouts_.total);
  Clock::duration wasted{};
  Clock::duration pause = timeouts_.first_pause;
  bool was_broken = false;
  for (unsigned tries = 1;; ++tries) {
    const Clock::time_point begun = Clock::now();
    const Result<Credentials> credentials = credentials_->current();
    Reply reply;
    if (credentials) {
      reply.answer = exchange(request, *credentials, tries > 1, was_broken);
      reply.problem = find_problem(request, reply.answer, *credentials, endpoint_.region);
    } else {
      reply.answer.longest_silence = Clock::now() - begun;
      reply.problem = Problem{credentials.error(), credentials.error().code == Errc::unavailable};
    }
    was_broken = reply.answer.broken.has_value();
    reply.was_repeated = tries > 1 || reply.answer.sends > 1;
    if (check) check(reply);

    Problem* problem = reply.problem ? &*reply.problem : nullptr;
    if (problem != nullptr &&
        (problem->is_transient || (problem->blames_credentials && credentials_->replace(*credentials)))) {
      if (reply.is_progress) {
        wasted = {};
        pause = timeouts_.first_pause;
      } else {
        wasted += time_lost(request, reply.answer, timeouts_);
      }
      if (wasted < total) {
        const Clock::duration wait = std::min(jittered(pause), total - wasted);
        std::this_thread::sleep_for(wait);
        wasted += wait;
        pause = std::min(2 * pause, timeouts_.longest_pause);
        continue;
      }
    } else {
      const std::lock_guard lock(mutex_);
      last_answered_ = Clock::now();
    }
    if (problem != nullptr) {
      const std::string effort = tries > 1 ? fmt::format(", after {} tries", tries) : "";
      problem->error.message = fmt::format("{}{}: {}", endpoint_.origin, effort, problem->error.message);
    }
    return reply;
  }
}

Answer Client::exchange(const Request& request, const Credentials& credentials, bool is_retry,
                        bool wants_new_connection) {
  std::unique_ptr<Connection> connection;
  std::unique_lock lock(mutex_);
  Clock::duration& answer_time = answer_times_[{request.kind, std::bit_width(request.body.size())}];
  const Clock::duration allowed = answer_time;
  // After a broken try, a new connection is made. Whatever broke one connection may have left all the idle
  // connections dead too, and each would cost a full timeout.
  if (!wants_new_connection && !idle_.empty()) {
    connection = std::move(idle_.back());
    idle_.pop_back();
  }
  lock.unlock();
  if (!connection) connection = std::make_unique<Connection>(endpoint_, timeouts_);
  Answer answer = connection->exchange(request, credentials, allowed);

  lock.lock();
  if (answer.sends > 0 && answer.sent_bytes >= request.body.size()) {
    answer_time = std::min(2 * answer.longest_silence,
                           timeouts_.long_silence * (request.is_long_work ? kMostLongSilences : 1));
  }
  note_traits(request, answer);
  const unsigned sends = std::max(answer.sends, 1U);
  counts_.requests[kKindNames[static_cast<std::size_t>(request.kind)]] += sends;
  counts_.retries += is_retry ? sends : sends - 1;
  counts_.sent_bytes += answer.sent_bytes;
  counts_.received_bytes += answer.body.size();
  if (!answer.broken && idle_.size() < kMaxIdleConnections) idle_.push_back(std::move(connection));
  return answer;
}

// Learns about versioning and expiry from the headers of ordinary answers. Reading those needs no permission,
// unlike asking for the bucket's configuration.
void Client::note_traits(const Request& request, const Answer& answer) {
  if (!answer.is_success() || !request.query.empty() || !request.range.empty()) return;
  if (request.method == "GET")
    traits_.expires_objects = answer.header("x-amz-expiration").starts_with("expiry-date");
  if (request.method != "PUT") return;
  const std::string version = answer.header("x-amz-version-id");
  traits_.keeps_versions = !version.empty() && version != "null";
}

Client::ServerTraits Client::traits() const {
  const std::lock_guard lock(mutex_);
  return traits_;
}

void Client::note_that_etags_must_be_bare() {
  const std::lock_guard lock(mutex_);
  traits_.wants_bare_etags = true;
}

Clock::time_point Client::last_answered() const {
  const std::lock_guard lock(mutex_);
  return last_answered_;
}

void Client::count_failure() {
  const std::lock_guard lock(mutex_);
  ++counts_.failures;
}

Bucket::Counts Client::counts() const {
  const std::lock_guard lock(mutex_);
  return counts_;
}

}  // namespace regrow::s3
