#include "tests/sim/cluster/wire_client.hpp"

#include "cluster/client/codec.hpp"
#include "common/base/limits.hpp"

namespace regrow::sim {
namespace {

using client::read_texts;

client::Batch::Index append(client::Batch& batch, const Operation& each) {
  const client::Required required{each.required};
  const client::Slice slice{each.offset, each.length};
  switch (each.kind) {
    case Operation::Kind::get:
      return batch.get(each.table, each.key, {slice, each.for_update, required});
    case Operation::Kind::scan:
      return batch.scan(each.table, {each.key, each.end},
                        {each.limit, slice, each.reverse, each.for_update, each.read_committed});
    case Operation::Kind::put:
      return batch.put(each.table, each.key, each.value);
    case Operation::Kind::insert:
      return batch.insert(each.table, each.key, each.value, required);
    case Operation::Kind::erase:
      return batch.del(each.table, each.key, required);
    case Operation::Kind::erase_range:
      return batch.delete_range(each.table, {each.key, each.end});
    case Operation::Kind::patch:
      return batch.patch(each.table, each.key, each.offset, each.value, required);
    case Operation::Kind::add:
      break;
  }
  const auto offset = each.whole_value ? std::nullopt : std::optional(each.offset);
  return batch.add(each.table, each.key, {offset, each.length}, each.delta, required);
}

Bytes encode_batch(const client::RequestHeader& header, const Request& request) {
  client::Batch batch;
  for (const Operation& operation : request.operations) append(batch, operation);
  auto durability = client::Durability::cluster_default;
  if (request.durability)
    durability =
        request.durability == Durability::local ? client::Durability::local : client::Durability::remote;
  Bytes token;
  append_fixed(token, request.transaction);
  const auto ending = static_cast<client::Ending>(request.ending);
  return client::BatchEncoder::encode(header, {request.transaction, request.step, ending, durability, token},
                                      batch);
}

Bytes encode(std::uint64_t id, const Request& request) {
  const auto timeout = std::chrono::ceil<client::Duration>(request.timeout);
  const client::RequestHeader header{id, timeout.count() == 0 ? client::kNoTimeout : timeout, request.ticket};
  if (request.kind == Request::Kind::batch) return encode_batch(header, request);
  return client::encode_request(header, [&](wire::Request::Builder out) {
    using enum Request::Kind;
    if (request.kind == heartbeat) out.setHeartbeat();
    if (request.kind == create_table) out.setCreateTable(request.text);
    if (request.kind == drop_table) out.setDropTable(request.text);
    if (request.kind == list_tables) out.setListTables();
    if (request.kind == status) out.setStatus();
    if (request.kind == check) out.setCheck();
    if (request.kind == add_device) out.setAddDevice(request.text);
    if (request.kind == create_backup) out.setCreateBackup();
    if (request.kind == retire_device) out.setRetireDevice();
    if (request.kind == switchover) out.setSwitchover(request.text);
    if (request.kind == change_setting) out.setChangeSetting(request.text);
    if (request.kind == settle) out.setSettle(request.text);
  });
}

NodeStatus read_status(wire::NodeStatus::Reader in) {
  const auto restore = in.getRestore();
  return {.identity = read_identity(in.getIdentity()),
          .is_standby = in.getIsStandby(),
          .is_protected = in.getProtected(),
          .survives_next_failure = in.getSurvivesNextFailure(),
          .survival_gaps = read_texts(in.getSurvivalGaps()),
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
  socket_->send_one({}, encode(last_id_, request));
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
