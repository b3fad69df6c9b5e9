#include "node/sessions/protocol.hpp"

#include <algorithm>

#include "common/base/limits.hpp"
#include "common/base/utf8.hpp"
#include "common/format/mark.hpp"
#include "common/wire/wire.hpp"
#include "schemas/client.capnp.h"

namespace regrow::node {
namespace {

constexpr std::size_t kMaxPathBytes = 3000;

Status check_size(const char* what, std::size_t size, std::size_t limit) {
  if (size <= limit) return {};
  return fail(Errc::too_large, "{} is {}, and the limit is {}; nothing was changed", what, size, limit);
}

Failure unknown_kind(const char* what) {
  return fail(Errc::malformed, "this release does not know that kind of {}; upgrade the node", what);
}

bool has_control_characters(ByteView text) {
  return std::any_of(text.begin(), text.end(), [](char c) { return (c >= 0 && c < ' ') || c == '\x7f'; });
}

Status check_new_name(ByteView name, const char* kind, std::size_t limit) {
  REGROW_TRY(check_size(fmt::format("the {} name's size in bytes", kind).c_str(), name.size(), limit));
  if (name.empty() || has_control_characters(name) || !is_utf8(name)) {
    return fail(Errc::invalid_argument, "{} cannot name a {}; use UTF-8 text without control characters",
                quoted_text(name), kind);
  }
  return {};
}

Status check_path(ByteView path) {
  REGROW_TRY(check_size("the path's size in bytes", path.size(), kMaxPathBytes));
  if (path.starts_with('/') && !has_control_characters(path)) return {};
  return fail(Errc::invalid_argument,
              "{} cannot hold a data file; give an absolute path without control characters",
              quoted_text(path));
}

Status read_operation(wire::Operation::Reader in, std::size_t tables, Operation& out) {
  if (in.getKind() > wire::Operation::Kind::ADD) return unknown_kind("operation");
  out = {.kind = static_cast<Operation::Kind>(in.getKind()),
         .for_update = in.getForUpdate(),
         .reverse = in.getReverse(),
         .read_committed = in.getReadCommitted(),
         .skip_locked = in.getSkipLocked(),
         .required = in.getRequired(),
         .whole_value = in.getWholeValue(),
         .table = in.getTable(),
         .offset = in.getOffset(),
         .length = in.getLength(),
         .limit = in.getLimit(),
         .delta = in.getDelta(),
         .key = view_of(in.getKey())};
  if (in.hasValue()) out.value = view_of(in.getValue());
  if (in.hasEnd()) out.end = view_of(in.getEnd());

  if (out.table >= tables)
    return fail(Errc::invalid_argument, "an operation names a table that its batch lacks");
  // A range's bound may be the key just past the longest.
  const bool is_range = out.kind == Operation::Kind::scan || out.kind == Operation::Kind::erase_range;
  if (out.key.size() > kMaxKeyBytes + (is_range ? 1 : 0)) {
    return check_size("a key's size in bytes", out.key.size(), kMaxKeyBytes);
  }
  if (out.end)
    REGROW_TRY(check_size("the size of a range's end in bytes", out.end->size(), kMaxKeyBytes + 1));
  REGROW_TRY(check_size("a value's size in bytes", out.value.size(), kMaxValueBytes));
  if (out.kind == Operation::Kind::add && (out.length > 8 || !std::has_single_bit(out.length))) {
    return fail(Errc::invalid_argument, "an add needs a length of 1, 2, 4 or 8 bytes, not {}", out.length);
  }
  if (out.whole_value && (out.kind != Operation::Kind::add || out.offset != 0)) {
    return fail(Errc::invalid_argument, "only an add at offset 0 can be for the whole value");
  }
  if (out.read_committed && (out.kind != Operation::Kind::scan || out.for_update)) {
    return fail(Errc::invalid_argument, "only a scan that is not for update can be read-committed");
  }
  if (out.skip_locked && (out.kind != Operation::Kind::scan || !out.for_update)) {
    return fail(Errc::invalid_argument, "only a scan for update can skip locked rows");
  }
  return {};
}

Status read_batch(wire::Batch::Reader in, Batch& out) {
  out.transaction = in.getTransaction();
  out.step = in.getStep();
  if (in.getEnding() > wire::Batch::Ending::ROLLBACK) return unknown_kind("ending");
  out.ending = static_cast<Batch::Ending>(in.getEnding());
  if (in.getDurability() > wire::Batch::Durability::REMOTE) return unknown_kind("durability");
  if (in.getDurability() == wire::Batch::Durability::LOCAL) out.durability = Durability::local;
  if (in.getDurability() == wire::Batch::Durability::REMOTE) out.durability = Durability::remote;
  out.token = view_of(in.getToken());
  REGROW_TRY(check_size("the token's size in bytes", out.token.size(), kMaxTokenBytes));

  const auto tables = in.getTables();
  REGROW_TRY(check_size("the number of tables in a batch", tables.size(), kMaxBatchTables));
  out.tables.reserve(tables.size());
  for (const auto name : tables) {
    REGROW_TRY(check_size("a table name's size in bytes", name.size(), kMaxTableNameBytes));
    out.tables.push_back(view_of(name));
  }
  const auto operations = in.getOperations();
  REGROW_TRY(check_size("the number of operations in a batch", operations.size(), kMaxBatchOperations));
  out.operations.resize(operations.size());
  for (unsigned i = 0; i < operations.size(); ++i) {
    REGROW_TRY(read_operation(operations[i], out.tables.size(), out.operations[i]));
  }
  return {};
}

Status read_command(wire::Request::Reader in, Command& out) {
  const auto take = [&out](auto command, Status checked = {}) {
    out = std::move(command);
    return checked;
  };
  switch (in.which()) {
    case wire::Request::HEARTBEAT:
      return take(Heartbeat{});
    case wire::Request::BATCH:
      return read_batch(in.getBatch(), out.emplace<Batch>());
    case wire::Request::CREATE_TABLE:
      return take(CreateTable{view_of(in.getCreateTable())},
                  check_new_name(view_of(in.getCreateTable()), "table", kMaxTableNameBytes));
    case wire::Request::DROP_TABLE:
      return take(DropTable{view_of(in.getDropTable())},
                  check_size("the table name's size in bytes", in.getDropTable().size(), kMaxTableNameBytes));
    case wire::Request::LIST_TABLES:
      return take(ListTables{});
    case wire::Request::STATUS:
      return take(GetStatus{});
    case wire::Request::CHECK:
      return take(CheckDatabase{});
    case wire::Request::ADD_DEVICE:
      return take(AddDevice{view_of(in.getAddDevice())}, check_path(view_of(in.getAddDevice())));
    case wire::Request::CREATE_BACKUP:
      return take(CreateBackup{});
    case wire::Request::RETIRE_DEVICE:
      return take(RetireDevice{});
    case wire::Request::CHANGE_SETTING:
      return take(ChangeSetting{view_of(in.getChangeSetting())},
                  check_size("the setting's size in bytes", in.getChangeSetting().size(), kMaxPathBytes));
    case wire::Request::LIST_TRANSACTIONS:
      return take(ListTransactions{});
    case wire::Request::KILL_TRANSACTION:
      return take(KillTransaction{in.getKillTransaction()});
    case wire::Request::MARK:
      return take(SetMark{view_of(in.getMark())},
                  check_new_name(view_of(in.getMark()), "mark", kMaxMarkNameBytes));
    case wire::Request::SETTLE:
      return decode_receipt(view_of(in.getSettle())).map([&](const Receipt& receipt) {
        out = Settle{receipt};
      });
    case wire::Request::SWITCHOVER:
      return take(SwitchOver{view_of(in.getSwitchover())});
  }
  return unknown_kind("request");
}

void write_answer(wire::Reply::Builder reply, Done) { reply.setDone(); }
void write_answer(wire::Reply::Builder reply, const Error& error) { write_error(reply.initError(), error); }
void write_answer(wire::Reply::Builder reply, Settled as) { reply.setCommitted(as == Settled::committed); }
void write_answer(wire::Reply::Builder reply, BackupId backup) { reply.setBackupId(backup.value); }

void write_answer(wire::Reply::Builder reply, const Ticket& ticket) {
  reply.setDone();
  reply.setTicket(as_data(encode_ticket(ticket)));
}

void write_answer(wire::Reply::Builder reply, const TableNames& names) {
  write_texts(reply.initTables(static_cast<unsigned>(names.size())), names);
}

void write_answer(wire::Reply::Builder reply, const BatchResults& answer) {
  auto results = reply.initResults(static_cast<unsigned>(answer.outcomes.size()));
  auto next_row = answer.rows.begin();
  for (unsigned i = 0; i < results.size(); ++i) {
    const BatchResults::Outcome& outcome = answer.outcomes[i];
    auto result = results[i];
    result.setFound(outcome.found);
    result.setMore(outcome.more);
    result.setNumber(outcome.number);
    if (outcome.value) result.setValue(as_data(answer.view(*outcome.value)));
    if (outcome.rows == 0) continue;
    for (auto row : result.initRows(outcome.rows)) {
      row.setKey(as_data(answer.view(next_row->key)));
      row.setValue(as_data(answer.view(next_row->value)));
      ++next_row;
    }
  }
}

void write_answer(wire::Reply::Builder reply, const CheckReport& report) {
  auto out = reply.initCheck();
  out.setTables(report.tables);
  out.setPages(report.pages);
  out.setRows(report.rows);
  write_texts(out.initProblems(static_cast<unsigned>(report.problems.size())), report.problems);
}

void write_answer(wire::Reply::Builder reply, const Marked& mark) {
  auto out = reply.initMarked();
  out.setLsn(mark.end.value);
  out.setUnixUs(mark.unix_us);
}

void write_answer(wire::Reply::Builder reply, const TransactionList& transactions) {
  auto next = transactions.begin();
  for (auto out : reply.initTransactions(static_cast<unsigned>(transactions.size()))) {
    const TransactionInfo& info = *next++;
    out.setId(info.id);
    out.setClient(info.client);
    out.setState(static_cast<wire::TransactionInfo::State>(info.state));
    out.setAgeMs(info.age_ms);
    out.setBytesWritten(info.bytes_written);
    write_texts(out.initTables(static_cast<unsigned>(info.tables.size())), info.tables);
    out.setBlockedBy(kj::arrayPtr(info.blocked_by.data(), info.blocked_by.size()));
  }
}

}  // namespace

static_assert(static_cast<int>(Operation::Kind::add) == static_cast<int>(wire::Operation::Kind::ADD));

Result<Request> decode_request(Peer peer, std::shared_ptr<const Bytes> body) {
  Request request{{std::move(peer)}};
  request.body = std::move(body);
  const Status read = decode_message<wire::Request>(*request.body, [&](wire::Request::Reader in) -> Status {
    request.id = in.getId();
    request.timeout_ms = in.getTimeoutMs();
    REGROW_TRY(read_command(in, request.command));
    if (const ByteView bytes = view_of(in.getTicket()); !bytes.empty()) {
      REGROW_LET(ticket, decode_ticket(bytes));
      request.ticket = ticket;
    }
    return {};
  });
  if (request.id == 0)
    return read ? fail(Errc::malformed, "a request needs an id above 0") : Failure(read.error());
  if (!read) request.refusal = read.error();
  return request;
}

Packet encode_reply(const ReplyTo& to, const Answer& answer, bool transaction_open) {
  const auto fill = [&](wire::Reply::Builder reply) {
    reply.setId(to.id);
    reply.setTransactionOpen(transaction_open);
    std::visit([&](const auto& each) { write_answer(reply, each); }, answer);
  };
  const auto* results = std::get_if<BatchResults>(&answer);
  if (results == nullptr) return {to.peer, encode_message<wire::Reply>(fill)};
  return {to.peer, encode_message<wire::Reply>(fill, results->wire_bytes()), results->charge};
}

}  // namespace regrow::node
