#include "tests/sim/faults/clone.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "common/wire/access.hpp"
#include "node/actors/node.hpp"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;

// Whatever a daemon has acknowledged must outlast this.
void maybe_cut_power(Stage& stage) {
  if (stage.random.one_in(6)) stage.any_daemon().crash(Machine::Death::power_loss);
}

}  // namespace

Clone::Clone(Stage& stage, DatabaseId database, Model model)
    : stage_(stage),
      database_(database),
      model_(std::move(model)),
      generator_(stage.random),
      settings_(stage.node().settings) {
  settings_.node.standby = false;
  settings_.node.database = format_database_id(database);
}

Result<Clone> Clone::fork(Stage& stage, DatabaseId parent, const Located& point, Model model) {
  const DatabaseId database{stage.random.next() | 1};
  const Origin origin{parent, point.lsn, point.page_count};
  REGROW_TRY(ask<backupd::Listing>(stage, database, backupd::Fork{origin}));
  maybe_cut_power(stage);
  if (stage.random.one_in(4)) stage.hold(stage.random.between(10ms, 4s));
  const auto forked = ask<Located>(stage, database, archiver::Fork{origin});
  stage.journal.require(forked.has_value(), "R7: a point that backupd has pinned cannot be forked: {}",
                        forked ? "" : forked.error().message);
  maybe_cut_power(stage);

  Clone clone(stage, database, std::move(model));
  clone.move_to_new_machine();
  return clone;
}

void Clone::move_to_new_machine() {
  const std::string name = fmt::format("clone-{}-{}", settings_.node.database, ++machines_);
  process_ = &stage_.cluster.world().add_process(name);
  process_->shift_utc(-stage_.random.between(0s, 1h));
  settings_.node.address = fmt::format("tcp://{}:1", name);
  settings_.archiver.address = stage_.cluster.archiver().address();
  settings_.backup.address = stage_.cluster.backupd().address();
  settings_.node.takeover = true;
  if (!stage_.random.one_in(3)) return;
  const Status started = process_->start(node::start, settings_);
  stage_.journal.require(started.has_value(), "a clone's node does not start");
  stage_.cluster.run_for(stage_.random.between(0us, 3000us));
  process_->lose_power();
}

void Clone::serve() {
  if (!process_->is_running()) {
    const Status started =
        process_->halt_reason() ? Failure(*process_->halt_reason()) : process_->start(node::start, settings_);
    stage_.journal.require(started.has_value(), "a clone's node gave up: {}",
                           started ? "" : started.error().message);
  }
  for (const Instant deadline = stage_.cluster.world().now() + Cluster::kPatience;
       !stage_.cluster.world().has_listener(settings_.node.address); stage_.cluster.run_for(2ms)) {
    stage_.journal.require(process_->is_running() && stage_.cluster.world().now() < deadline,
                           "a clone's node does not serve: {}",
                           process_->halt_reason().value_or(Error()).message);
  }
  settings_.node.takeover = false;
}

Reply Clone::call(const Request& request) {
  serve();
  Cluster& cluster = stage_.cluster;
  WireClient client(cluster.world(), settings_.node.address, [&] { cluster.wake(); });
  const std::uint64_t id = client.send(request);
  const Instant deadline = cluster.world().now() + request.timeout + 1s;
  std::optional<Reply> reply;
  while (!cluster.run_until([&] { return (reply = client.take(id)).has_value(); },
                            client.keep_alive() - cluster.world().now())) {
    stage_.journal.require(cluster.world().now() < deadline, "a clone does not answer: {}",
                           process_->halt_reason().value_or(Error()).message);
  }
  return std::move(reply).value();
}

Reply Clone::run(Request request) {
  request.ending = Request::Ending::commit;
  Reply reply = call(request);
  // With its old values and the room for its rollback, such a batch may not fit in the log (R4).
  std::size_t bytes = 0;
  for (const Operation& operation : request.operations) bytes += operation.value.size();
  if (reply.error && reply.error->code == Errc::log_full && bytes > settings_.node.log_limit / 8)
    return reply;
  const std::optional<std::string> mismatch = model_.run({.steps = {{std::move(request), reply}}}, 1);
  const bool is_unknown = reply.error && reply.error->code == Errc::commit_unknown;
  stage_.journal.require(!mismatch && !is_unknown, "the clone {} differs from its model: {}",
                         settings_.node.database, mismatch.value_or("a commit is unknown"));
  reply.error ? model_.undo() : model_.keep();
  return reply;
}

void Clone::read_everything() {
  for (const std::string& table : run({.kind = Request::Kind::list_tables}).texts) {
    for (Operation scan{Operation::Kind::scan, table};;) {
      const Outcome page = run({.operations = {scan}}).outcomes.front();
      if (!page.more) break;
      scan.key = page.rows.back().first + '\0';
    }
  }
  const Reply check = run({.kind = Request::Kind::check});
  stage_.journal.require(check.texts.empty(), "a clone's check found: {}", fmt::join(check.texts, "; "));
}

void Clone::write() {
  for (std::uint64_t left = 1 + stage_.random.below(8); left > 0; --left) {
    for (Request& batch : generator_.transaction()) run(std::move(batch));
  }
  if (stage_.random.one_in(4)) call({.kind = Request::Kind::create_backup});
}

NodeStatus Clone::settle() {
  for (const Instant deadline = stage_.cluster.world().now() + Cluster::kPatience;;
       stage_.cluster.run_for(50ms)) {
    NodeStatus now = call({.kind = Request::Kind::status}).status;
    if (now.is_protected && now.restore == NodeStatus::Restore::idle && now.archived == now.durable)
      return now;
    stage_.journal.require(stage_.cluster.world().now() < deadline, "a clone is not protected: {}",
                           fmt::join(now.warnings, "; "));
  }
}

void Clone::crash() {
  process_->lose_power();
  maybe_cut_power(stage_);
}

void Clone::lose_data_file() {
  const std::string file = settle().data_file;
  process_->lose_power();
  process_->disk().destroy(file);
}

void Clone::lose_machine() {
  settle();
  process_->kill();
  move_to_new_machine();
}

void Clone::drop(bool may_be_unknown) {
  process_->kill();
  // A request of the node's that is still on its way would make the database known again.
  stage_.cluster.run_for(10ms);
  const auto dropped = ask<backupd::Done>(stage_, database_, backupd::Drop{});
  const bool is_unknown = !dropped && dropped.error().code == Errc::not_found;
  stage_.journal.require(dropped || (is_unknown && may_be_unknown), "a clone is not dropped: {}",
                         dropped ? "" : dropped.error().message);
  maybe_cut_power(stage_);
  const auto is_its = [&](const std::string& path) {
    return path.find(settings_.node.database) != path.npos;
  };
  for (Machine* daemon : {&stage_.cluster.archiver(), &stage_.cluster.backupd()}) {
    const auto is_clean = [&] {
      const std::vector<std::string> files = daemon->disk().files_under("/");
      return daemon->is_serving() && std::none_of(files.begin(), files.end(), is_its);
    };
    stage_.journal.require(stage_.cluster.run_until(is_clean, 10s), "{} keeps files of a dropped clone",
                           daemon->name());
  }
  stage_.uploads.note_dropped(database_);
}

}  // namespace regrow::sim
