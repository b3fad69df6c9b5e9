#include "tests/sim/cluster/wire_client.hpp"

#include <algorithm>

#include "common/base/limits.hpp"
#include "common/wire/wire.hpp"
#include "schemas/client.capnp.h"

namespace regrow::sim {
namespace {

void write_operation(wire::Operation::Builder out, const Operation& operation) {
  out.setKind(static_cast<wire::Operation::Kind>(operation.kind));
  out.setKey(as_data(operation.key));
  out.setValue(as_data(operation.value));
  if (operation.end) out.setEnd(as_data(*operation.end));
  out.setOffset(operation.offset);
  out.setLength(operation.length);
  out.setLimit(operation.limit);
  out.setDelta(operation.delta);
  out.setForUpdate(operation.for_update);
  out.setReverse(operation.reverse);
  out.setReadCommitted(operation.read_committed);
  out.setRequired(operation.required);
  out.setWholeValue(operation.whole_value);
}

void write_batch(wire::Batch::Builder out, const Request& request) {
  using Level = wire::Batch::Durability;
  out.setTransaction(request.transaction);
  out.setStep(request.step);
  out.setEnding(static_cast<wire::Batch::Ending>(request.ending));
  if (request.durability)
    out.setDurability(request.durability == Durability::local ? Level::LOCAL : Level::REMOTE);
  Bytes token;
  append_fixed(token, request.transaction);
  out.setToken(as_data(token));

  std::vector<std::string> tables;
  auto operations = out.initOperations(request.operations.size());
  for (unsigned i = 0; i < operations.size(); ++i) {
    const Operation& operation = request.operations[i];
    const std::size_t table = std::find(tables.begin(), tables.end(), operation.table) - tables.begin();
    if (table == tables.size()) tables.push_back(operation.table);
    operations[i].setTable(table);
    write_operation(operations[i], operation);
  }
  write_texts(out.initTables(tables.size()), tables);
}

void write_kind(wire::Request::Builder out, const Request& request) {
  switch (request.kind) {
    case Request::Kind::heartbeat:
      return out.setHeartbeat();
    case Request::Kind::batch:
      return write_batch(out.initBatch(), request);
    case Request::Kind::create_table:
      return out.setCreateTable(request.text);
    case Request::Kind::drop_table:
      return out.setDropTable(request.text);
    case Request::Kind::list_tables:
      return out.setListTables();
    case Request::Kind::status:
      return out.setStatus();
    case Request::Kind::check:
      return out.setCheck();
    case Request::Kind::add_device:
      return out.setAddDevice(request.text);
    case Request::Kind::create_backup:
      return out.setCreateBackup();
    case Request::Kind::retire_device:
      return out.setRetireDevice();
    case Request::Kind::settle:
      return out.setSettle(request.text);
  }
}

std::vector<std::string> read_texts(capnp::List<capnp::Text>::Reader in) {
  std::vector<std::string> texts;
  for (const auto text : in) texts.emplace_back(view_of(text));
  return texts;
}

NodeStatus read_status(wire::NodeStatus::Reader in) {
  const auto restore = in.getRestore();
  return {.identity = read_identity(in.getIdentity()),
          .is_protected = in.getProtected(),
          .warnings = read_texts(in.getWarnings()),
          .data_file = in.getDataFile(),
          .pages_repaired = in.getPagesRepaired(),
          .open_transactions = in.getOpenTransactions(),
          .dirty_pages = in.getDirtyPages(),
          .durable = Lsn{in.getDurableLsn()},
          .archived = Lsn{in.getArchivedLsn()},
          .restore = static_cast<NodeStatus::Restore>(restore.getState()),
          .segments_done = restore.getSegmentsDone(),
          .on_demand = restore.getOnDemand(),
          .restores_completed = restore.getCompleted(),
          .loss_cause = restore.getCause()};
}

Reply read_reply(wire::Reply::Reader in) {
  Reply reply{.transaction_open = in.getTransactionOpen()};
  if (in.isError()) reply.error = read_error(in.getError());
  if (in.isTables()) reply.texts = read_texts(in.getTables());
  if (in.isCheck()) reply.texts = read_texts(in.getCheck().getProblems());
  if (in.isStatus()) reply.status = read_status(in.getStatus());
  if (in.isCommitted()) reply.committed = in.getCommitted();
  if (!in.isResults()) return reply;
  for (const auto result : in.getResults()) {
    Outcome outcome{
        result.getFound(), Bytes(view_of(result.getValue())), result.getNumber(), {}, result.getMore()};
    for (const auto row : result.getRows())
      outcome.rows.emplace_back(view_of(row.getKey()), view_of(row.getValue()));
    reply.outcomes.push_back(std::move(outcome));
  }
  return reply;
}

}  // namespace

WireClient::WireClient(World& world, const std::string& address, std::function<void()> on_reply)
    : world_(world), on_reply_(std::move(on_reply)), last_sent_(world.now()) {
  const auto receive_all = [this](Socket&, const std::vector<Packet>& packets) {
    for (const Packet& packet : packets) receive(packet.body);
  };
  socket_ = world.network().connect(address, receive_all).value();
}

std::uint64_t WireClient::send(const Request& request) {
  ++last_id_;
  if (request.kind != Request::Kind::heartbeat) awaited_.emplace(last_id_, std::nullopt);
  last_sent_ = world_.now();
  socket_->send_one({}, encode_message<wire::Request>([&](wire::Request::Builder out) {
                      out.setId(last_id_);
                      out.setTimeoutMs(std::chrono::ceil<std::chrono::milliseconds>(request.timeout).count());
                      if (!request.ticket.empty()) out.setTicket(as_data(request.ticket));
                      write_kind(out, request);
                    }));
  return last_id_;
}

void WireClient::receive(const Bytes& body) {
  const Status read = decode_message<wire::Reply>(body, [&](wire::Reply::Reader in) {
    if (in.hasTicket()) {
      ticket_ = view_of(in.getTicket());
      ticket_came_ = world_.now();
      on_reply_();
    }
    const auto found = awaited_.find(in.getId());
    if (found != awaited_.end() && !found->second) {
      found->second = read_reply(in);
      on_reply_();
    }
    return Status();
  });
  REGROW_ASSERT(read);
}

std::optional<Reply> WireClient::take(std::uint64_t id) {
  const auto found = awaited_.find(id);
  if (found == awaited_.end() || !found->second) return std::nullopt;
  return std::move(awaited_.extract(found).mapped());
}

ByteView WireClient::ticket() const {
  return world_.now() - ticket_came_ < kHeartbeatInterval ? ticket_ : ByteView();
}

Instant WireClient::keep_alive() {
  if (world_.now() - last_sent_ >= kHeartbeatInterval) send({.kind = Request::Kind::heartbeat});
  return last_sent_ + kHeartbeatInterval;
}

}  // namespace regrow::sim
