#pragma once

#include "common/peers/archive.hpp"
#include "common/peers/backup.hpp"
#include "tests/sim/checks/model.hpp"
#include "tests/sim/faults/stage.hpp"

namespace regrow::sim {

// Repeats a request until a daemon, which may be restarting, answers it. The answer must hold no views.
template <class Answer, class Decode>
Result<Answer> ask(Stage& stage, const Machine& daemon, const Bytes& request, Decode decode) {
  for (const Instant deadline = stage.cluster.world().now() + Cluster::kPatience;;) {
    Result<Answer> answer = stage.cluster.exchange(daemon, request).and_then([&](const Bytes& reply) {
      return decode(reply).template take<Answer>();
    });
    if (answer || !is_transient(answer.error())) return answer;
    stage.journal.require(stage.cluster.world().now() < deadline, "{} does not answer", daemon.name());
    stage.cluster.run_for(std::chrono::milliseconds(10));
  }
}

template <class Answer>
Result<Answer> ask(Stage& stage, DatabaseId database, const archiver::Request::Body& body) {
  return ask<Answer>(stage, stage.cluster.archiver(),
                     archiver::encode_request({1, {database, Epoch{1}}, body}), archiver::decode_reply);
}

template <class Answer>
Result<Answer> ask(Stage& stage, DatabaseId database, const backupd::Request::Body& body) {
  return ask<Answer>(stage, stage.cluster.backupd(), backupd::encode_request({1, {database, Epoch{1}}, body}),
                     backupd::decode_reply);
}

using Located = archiver::ArchivedState;

// Without a point, it locates the archive's end.
inline Result<Located> locate(Stage& stage, DatabaseId database, const archiver::Locate& point = {}) {
  return ask<Located>(stage, database, point);
}

// A clone with a machine of its own, and the model of what it must hold. The stage must outlive it.
class Clone {
 public:
  // Does what `regrow clone` does, with crashes between the steps. Fails if backupd refuses the point.
  static Result<Clone> fork(Stage& stage, DatabaseId parent, const Located& point, Model model);

  DatabaseId database() const { return database_; }
  const Model& model() const { return model_; }

  // Each of these throws a Violation if an answer differs from the model's.
  void read_everything();
  void write();
  // Until it is protected, and all its log is archived.
  NodeStatus settle();

  void crash();
  void lose_data_file();
  void lose_machine();
  // With all of the cluster's. After their comeback, it needs a new one, or else to be dropped.
  void kill() { process_->kill(); }
  void move_to_new_machine();
  void drop() { drop(false); }
  // Either daemon may know nothing of it.
  void drop_remains() { drop(true); }

 private:
  Clone(Stage& stage, DatabaseId database, Model model);

  void drop(bool may_be_unknown);
  void serve();
  Reply call(const Request& request);
  Reply run(Request request);

  Stage& stage_;
  DatabaseId database_;
  Model model_;
  Generator generator_;
  Settings settings_;
  Process* process_ = nullptr;
  int machines_ = 0;
};

}  // namespace regrow::sim
