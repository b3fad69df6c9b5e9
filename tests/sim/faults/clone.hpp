#pragma once

#include "common/wire/wire.hpp"
#include "schemas/archive.capnp.h"
#include "tests/sim/checks/model.hpp"
#include "tests/sim/faults/stage.hpp"

namespace regrow::sim {

// Repeats a request until a daemon, which may be restarting, answers it. Gives what `read` makes of the
// reply.
template <class Request, class Reply, class Fill, class Read>
auto ask(Stage& stage, const Machine& daemon, DatabaseId database, Fill fill, Read read) {
  using Value = Result<std::invoke_result_t<Read, typename Reply::Reader>>;
  const Bytes request = encode_message<Request>([&](typename Request::Builder out) {
    out.setId(1);
    write_identity(out.initIdentity(), {database, Epoch{1}});
    fill(out);
  });
  for (const Instant deadline = stage.cluster.world().now() + Cluster::kPatience;;) {
    Value value = stage.cluster.exchange(daemon, request).and_then([&](const Bytes& reply) {
      return decode_message<Reply>(reply, [&](typename Reply::Reader in) -> Value {
        if (in.isError()) return Failure(read_error(in.getError()));
        return read(in);
      });
    });
    if (value || (value.error().code != Errc::unavailable && value.error().code != Errc::busy)) return value;
    stage.journal.require(stage.cluster.world().now() < deadline, "{} does not answer", daemon.name());
    stage.cluster.run_for(std::chrono::milliseconds(10));
  }
}

struct Located {
  Lsn lsn;
  std::uint32_t page_count = 0;
  std::uint64_t clock_us = 0;
  std::uint64_t last_commit_us = 0;
  bool has_open_transactions = false;
};

Result<Located> locate(Stage& stage, DatabaseId database,
                       const std::function<void(wire::Point::Builder)>& point);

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
