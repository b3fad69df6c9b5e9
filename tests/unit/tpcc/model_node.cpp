#include "tests/unit/tpcc/model_node.hpp"

#include <list>
#include <mutex>
#include <optional>
#include <thread>
#include <zmq.hpp>

#include "common/wire/bundle.hpp"
#include "common/wire/wire.hpp"
#include "schemas/client.capnp.h"

namespace regrow::tpcc {
namespace {

using Kind = wire::Operation::Kind;
using Ending = wire::Batch::Ending;

// Low, so that long scans take several answers.
constexpr std::uint32_t kMaxScanRows = 500;

ByteView sliced(ByteView value, wire::Operation::Reader operation) {
  return value.substr(std::min<std::size_t>(operation.getOffset(), value.size()), operation.getLength());
}

void scan(const Rows& rows, wire::Operation::Reader operation, wire::OperationResult::Builder result) {
  auto begin = rows.lower_bound(Bytes(view_of(operation.getKey())));
  auto end = operation.hasEnd() ? rows.lower_bound(Bytes(view_of(operation.getEnd()))) : rows.end();
  const std::uint32_t limit = operation.getLimit() == 0 ? kMaxScanRows : operation.getLimit();
  std::vector<Rows::const_iterator> found;
  while (begin != end && found.size() < limit) found.push_back(operation.getReverse() ? --end : begin++);
  result.setMore(found.size() == limit);
  auto out = result.initRows(found.size());
  for (unsigned at = 0; at < found.size(); ++at) {
    out[at].setKey(as_data(found[at]->first));
    out[at].setValue(as_data(sliced(found[at]->second, operation)));
  }
}

std::int64_t add(Bytes& value, wire::Operation::Reader operation) {
  char* at = &value.at(operation.getOffset());
  REGROW_ASSERT(operation.getLength() == 4 || operation.getLength() == 8);
  const std::int64_t sum =
      operation.getDelta() +
      (operation.getLength() == 4 ? regrow::load<std::int32_t>(at) : regrow::load<std::int64_t>(at));
  std::memcpy(at, &sum, operation.getLength());
  return sum;
}

}  // namespace

class ModelNode::Server {
 public:
  explicit Server(Tables initial) : tables(std::move(initial)) {
    socket_.set(zmq::sockopt::linger, 0);
    socket_.set(zmq::sockopt::rcvtimeo, 5);
    socket_.bind("tcp://127.0.0.1:*");
    address = socket_.get(zmq::sockopt::last_endpoint);
    thread_ = std::jthread([this](const std::stop_token& stop) {
      while (!stop.stop_requested()) receive();
    });
  }

  std::string address;
  std::mutex mutex;  // Guards the four below.
  Tables tables;
  int failure_period = 0;
  int counted_batches = 0;
  Errc failure = Errc::internal;

 private:
  struct Message {
    Bytes peer;
    Bytes body;
  };

  struct Undo {
    Rows* rows;
    Bytes key;
    std::optional<Bytes> value;
  };

  void receive() {
    zmq::message_t peer;
    zmq::message_t body;
    if (!socket_.recv(peer) || !socket_.recv(body)) return;
    const std::scoped_lock lock(mutex);
    for (Bytes& request : split_bundle(body.to_string())) {
      waiting_.push_back({peer.to_string(), std::move(request)});
      if (serve(waiting_.back())) waiting_.pop_back();
      while (!open_ && !waiting_.empty() && serve(waiting_.front())) waiting_.pop_front();
    }
  }

  // False if it must wait for the open transaction.
  bool serve(const Message& message) {
    const auto serve_request = [&](wire::Request::Reader request) -> Result<bool> {
      if (request.isBatch()) {
        const std::pair name(message.peer, request.getBatch().getTransaction());
        if (open_ && *open_ != name) return false;
        open_ = name;
      }
      const Bytes body = encode_message<wire::Reply>([&](wire::Reply::Builder reply) {
        reply.setId(request.getId());
        if (const Status status = answer(request, reply); !status)
          write_error(reply.initError(), status.error());
      });
      socket_.send(zmq::buffer(message.peer), zmq::send_flags::sndmore);
      socket_.send(zmq::buffer(body), zmq::send_flags::none);
      return true;
    };
    return decode_message<wire::Request>(message.body, serve_request).value();
  }

  Status answer(wire::Request::Reader request, wire::Reply::Builder reply) {
    if (request.isBatch()) return run(request.getBatch(), reply);
    reply.setDone();
    if (request.isHeartbeat()) reply.setTicket(as_data("ticket"));
    if (request.isCreateTable()) tables.by_name[request.getCreateTable()];
    if (request.isStatus()) write_identity(reply.initStatus().initIdentity(), {DatabaseId{1}, Epoch{1}});
    if (request.isCreateBackup()) reply.setBackupId(++backups_);
    if (request.isListTables()) {
      auto names = reply.initTables(tables.by_name.size());
      unsigned at = 0;
      for (const auto& table : tables.by_name) names.set(at++, table.first);
    }
    return {};
  }

  Status run(wire::Batch::Reader batch, wire::Reply::Builder reply) {
    const bool commits = batch.getEnding() == Ending::COMMIT;
    const bool fails = failure_period > 0 && (commits || failure != Errc::commit_unknown) &&
                       ++counted_batches % failure_period == 0;
    Status status = apply_all(batch, reply);
    if (status && commits && (!fails || failure == Errc::commit_unknown)) undo_.clear();
    if (fails) status = fail(failure, "a planned failure");
    if (status && batch.getEnding() == Ending::KEEP_OPEN) {
      reply.setTransactionOpen(true);
    } else {
      close();
    }
    return status;
  }

  Status apply_all(wire::Batch::Reader batch, wire::Reply::Builder reply) {
    std::vector<Rows*> named;
    for (const auto name : batch.getTables()) {
      const auto table = tables.by_name.find(name);
      if (table == tables.by_name.end()) return fail(Errc::unknown_table, "no such table");
      named.push_back(&table->second);
    }
    const auto operations = batch.getOperations();
    auto results = reply.initResults(operations.size());
    for (unsigned at = 0; at < operations.size(); ++at) {
      REGROW_TRY(apply(*named.at(operations[at].getTable()), operations[at], results[at]));
    }
    return {};
  }

  Status apply(Rows& rows, wire::Operation::Reader operation, wire::OperationResult::Builder result) {
    const Kind kind = operation.getKind();
    if (kind == Kind::SCAN) {
      scan(rows, operation, result);
      return {};
    }
    const Bytes key(view_of(operation.getKey()));
    const ByteView value = view_of(operation.getValue());
    const bool found = rows.contains(key);
    result.setFound(found);
    if (kind != Kind::PUT && found == (kind == Kind::INSERT)) {
      return operation.getRequired() ? fail(Errc::condition_failed, "{}", quoted_text(key)) : Status{};
    }
    if (kind == Kind::GET) {
      result.setValue(as_data(sliced(rows[key], operation)));
      return {};
    }
    undo_.push_back({&rows, key, found ? std::optional(rows[key]) : std::nullopt});
    if (kind == Kind::PUT || kind == Kind::INSERT) rows[key] = value;
    if (kind == Kind::DELETE) rows.erase(key);
    if (kind == Kind::ADD) result.setNumber(add(rows[key], operation));
    if (kind == Kind::PATCH) {
      REGROW_ASSERT(operation.getOffset() + value.size() <= rows[key].size());
      rows[key].replace(operation.getOffset(), value.size(), value);
    }
    return {};
  }

  void close() {
    for (; !undo_.empty(); undo_.pop_back()) {
      const Undo& undo = undo_.back();
      undo.rows->erase(undo.key);
      if (undo.value) undo.rows->emplace(undo.key, *undo.value);
    }
    open_.reset();
  }

  std::list<Message> waiting_;
  std::optional<std::pair<Bytes, std::uint64_t>> open_;  // Its peer and its name.
  std::vector<Undo> undo_;
  std::uint64_t backups_ = 0;
  zmq::context_t context_;
  zmq::socket_t socket_{context_, zmq::socket_type::router};
  std::jthread thread_;
};

ModelNode::ModelNode(Tables tables) : server_(std::make_unique<Server>(std::move(tables))) {}
ModelNode::~ModelNode() = default;

const std::string& ModelNode::address() const { return server_->address; }

Tables ModelNode::tables() const {
  const std::scoped_lock lock(server_->mutex);
  return server_->tables;
}

void ModelNode::replace(Tables tables) {
  const std::scoped_lock lock(server_->mutex);
  server_->tables = std::move(tables);
}

void ModelNode::fail_every(int period, Errc code) {
  const std::scoped_lock lock(server_->mutex);
  server_->failure_period = period;
  server_->counted_batches = 0;
  server_->failure = code;
}

}  // namespace regrow::tpcc
