#include "tests/unit/node/messages.hpp"

#include <algorithm>

#include "common/wire/wire.hpp"
#include "schemas/client.capnp.h"
#include "tests/support/results.hpp"

namespace regrow::node {
namespace {

void write_op(wire::Operation::Builder out, const Op& op) {
  out.setKind(static_cast<wire::Operation::Kind>(op.kind));
  out.setKey(as_data(op.key));
  out.setValue(as_data(op.value));
  if (op.end) out.setEnd(as_data(*op.end));
  out.setOffset(op.offset);
  out.setLength(op.length);
  out.setLimit(op.limit);
  out.setDelta(op.delta);
  out.setForUpdate(op.for_update);
  out.setReverse(op.reverse);
  out.setReadCommitted(op.read_committed);
  out.setSkipLocked(op.skip_locked);
  out.setWholeValue(op.whole_value);
  out.setRequired(op.required);
}

Outcome read_outcome(wire::OperationResult::Reader in) {
  Outcome outcome{in.getFound(), in.getMore(), in.getNumber(), Bytes(view_of(in.getValue()))};
  for (const auto row : in.getRows())
    outcome.rows.emplace_back(view_of(row.getKey()), view_of(row.getValue()));
  return outcome;
}

}  // namespace

Bytes key_of(std::size_t number) { return fmt::format("{:06}", number); }

Ops puts(std::size_t first, std::size_t end, const Bytes& value) {
  Ops ops;
  for (std::size_t number = first; number < end; ++number) ops.push_back(put(key_of(number), value));
  return ops;
}

Bytes encode_batch(std::uint64_t id, const Txn& txn, const Ops& ops, Ending ending) {
  return encode_message<wire::Request>([&](wire::Request::Builder request) {
    request.setId(id);
    request.setTimeoutMs(txn.timeout_ms);
    request.setTicket(as_data(txn.ticket));
    auto batch = request.initBatch();
    batch.setTransaction(txn.id);
    batch.setStep(txn.step);
    batch.setEnding(static_cast<wire::Batch::Ending>(ending));
    batch.setToken(as_data(std::to_string(txn.id)));
    if (txn.durability) {
      batch.setDurability(txn.durability == Durability::local ? wire::Batch::Durability::LOCAL
                                                              : wire::Batch::Durability::REMOTE);
    }
    std::vector<std::string> tables;
    auto operations = batch.initOperations(ops.size());
    for (unsigned i = 0; i < ops.size(); ++i) {
      const std::size_t table = std::find(tables.begin(), tables.end(), ops[i].table) - tables.begin();
      if (table == tables.size()) tables.push_back(ops[i].table);
      operations[i].setTable(table);
      write_op(operations[i], ops[i]);
    }
    write_texts(batch.initTables(tables.size()), tables);
  });
}

Bytes encode_command(std::uint64_t id, wire::Request::Which kind, const std::string& text,
                     std::uint32_t timeout_ms) {
  return encode_message<wire::Request>([&](wire::Request::Builder request) {
    request.setId(id);
    request.setTimeoutMs(timeout_ms);
    switch (kind) {
      case wire::Request::CREATE_TABLE:
        return request.setCreateTable(text);
      case wire::Request::DROP_TABLE:
        return request.setDropTable(text);
      case wire::Request::LIST_TABLES:
        return request.setListTables();
      case wire::Request::STATUS:
        return request.setStatus();
      case wire::Request::CHECK:
        return request.setCheck();
      case wire::Request::CREATE_BACKUP:
        return request.setCreateBackup();
      case wire::Request::MARK:
        return request.setMark(text);
      case wire::Request::CHANGE_SETTING:
        return request.setChangeSetting(text);
      case wire::Request::SETTLE:
        return request.setSettle(text);
      default:
        REGROW_ASSERT(kind == wire::Request::HEARTBEAT);
        return request.setHeartbeat();
    }
  });
}

Reply decode_reply(const Bytes& body) {
  return test::must(decode_message<wire::Reply>(body, [](wire::Reply::Reader in) -> Result<Reply> {
    Reply reply{.id = in.getId(), .transaction_open = in.getTransactionOpen()};
    reply.ticket = view_of(in.getTicket());
    if (in.isCommitted()) reply.committed = in.getCommitted();
    if (in.isError()) reply.error = read_error(in.getError());
    if (in.isResults()) {
      for (const auto result : in.getResults()) reply.outcomes.push_back(read_outcome(result));
    }
    if (in.isTables() || in.isCheck()) {
      for (const auto text : in.isTables() ? in.getTables() : in.getCheck().getProblems()) {
        reply.texts.emplace_back(view_of(text));
      }
    }
    if (in.isStatus()) {
      const auto status = in.getStatus();
      reply.status = {status.getOpenTransactions(), status.getDirtyPages(), status.getPagesRepaired(),
                      status.getLogBytes(), Bytes(view_of(status.getRestore().getSegmentMap()))};
    }
    return reply;
  }));
}

}  // namespace regrow::node
