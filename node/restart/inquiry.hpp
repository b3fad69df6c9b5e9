#pragma once

#include <array>

#include "common/io/ports.hpp"
#include "common/peers/archive.hpp"
#include "common/peers/backup.hpp"
#include "node/base/work.hpp"

namespace regrow::node {

// An exchange with the archiver and backupd that a node must finish before it serves. An inquiry has at most
// one open question at each daemon. It repeats that question until the daemon answers, and drops the answers
// to earlier questions. The starter's actor owns it, and carries its messages. An error ends the node's
// start.
class Inquiry {
 public:
  struct Question {
    DaemonRole daemon;
    Bytes body;
  };

  // take_questions is due this often, and after each reply.
  static constexpr Duration kInterval = std::chrono::milliseconds(20);

  virtual ~Inquiry() = default;

  Result<std::vector<Question>> take_questions(Instant now);
  Status on_reply(DaemonRole daemon, const Bytes& message, Instant now);

  virtual bool is_done() const = 0;
  // What holds the node up, for its operator.
  virtual std::string delay() const = 0;
  bool is_asking(DaemonRole daemon) const { return slot(daemon).is_open; }

 protected:
  // How long a start that an operator waits for bears with a silent daemon.
  static constexpr Duration kAnswerLimit = std::chrono::seconds(10);

  explicit Inquiry(Instant now) : now_(now) {}

  virtual Status on_time() = 0;
  virtual Status on(archiver::Reply& reply) = 0;
  virtual Status on(backupd::Reply& reply) = 0;

  // These replace the daemon's open question.
  void ask_archiver(Identity identity, archiver::Request::Body body);
  void ask_backupd(Identity identity, backupd::Request::Body body);
  // Keeps the question open that was just refused.
  void ask_again(DaemonRole daemon, const Error& refusal);
  void forget_questions() { slots_ = {}; }
  // Fails, with the reason, if a question has been open for this long.
  Status check_patience(Duration limit) const;

  Instant now() const { return now_; }
  static const char* name_of(DaemonRole daemon) {
    return daemon == DaemonRole::archiver ? "the archiver" : "backupd";
  }

 private:
  struct Slot {
    bool is_open = false;
    std::uint64_t id = 0;
    Bytes body;
    Instant asked;
    Instant due;
    Duration pause{0};  // Before the next repeat.
    Duration longest_pause{0};
    std::string refusal;
  };

  const Slot& slot(DaemonRole daemon) const { return slots_[static_cast<std::size_t>(daemon)]; }
  Slot& slot(DaemonRole daemon) { return slots_[static_cast<std::size_t>(daemon)]; }
  void open(DaemonRole daemon, Bytes body, bool is_bulky);
  template <class Reply>
  Status deliver(DaemonRole daemon, Reply reply);

  Instant now_;
  std::uint64_t last_id_ = 0;
  std::array<Slot, 2> slots_;
};

}  // namespace regrow::node
