#include "cluster/client/codec.hpp"

#include <algorithm>

#include "common/base/limits.hpp"
#include "common/config/home.hpp"

namespace regrow::client {
namespace {

// Room for a request's fixed fields, its ticket and its commit token.
constexpr std::size_t kHeaderBytes = 256;

void write_header(wire::Request::Builder request, const RequestHeader& header) {
  request.setId(header.id);
  request.setTimeoutMs(wire_timeout(header.timeout));
  if (!header.ticket.empty()) request.setTicket(as_data(header.ticket));
}

Bytes changed_copy(const Bytes& request, const RequestBody& change) {
  capnp::FlatArrayMessageReader original(detail::words_of(request), detail::reader_options(request));
  capnp::MallocMessageBuilder copy((request.size() + kHeaderBytes) / sizeof(capnp::word));
  copy.setRoot(original.getRoot<wire::Request>());
  change(copy.getRoot<wire::Request>());
  return detail::flatten(copy);
}

Result<ReplyHead> read_reply_head(const Bytes& reply) {
  return decode_message<wire::Reply>(reply, [](auto in) -> Result<ReplyHead> {
    return ReplyHead{in.getId(), in.getNotServing() && (in.isError() || in.isStatus())};
  });
}

Bytes with_timeout(const Bytes& request, Duration timeout) {
  return changed_copy(request, [&](auto copy) { copy.setTimeoutMs(wire_timeout(timeout)); });
}

}  // namespace

const Protocol kNodeProtocol{"regrow-node", read_reply_head, with_timeout, true};

static_assert(static_cast<int>(Ending::rollback) == static_cast<int>(wire::Batch::Ending::ROLLBACK));
static_assert(static_cast<int>(Durability::remote) == static_cast<int>(wire::Batch::Durability::REMOTE));

std::uint32_t wire_timeout(Duration timeout) {
  if (timeout == kNoTimeout) return 0;
  return static_cast<std::uint32_t>(std::clamp<Duration::rep>(timeout.count(), 1, UINT32_MAX));
}

Bytes encode_request(const RequestHeader& header, const RequestBody& body) {
  return encode_message<wire::Request>([&](wire::Request::Builder request) {
    write_header(request, header);
    body(request);
  });
}

Bytes with_header(const Bytes& request, const RequestHeader& header) {
  return changed_copy(request, [&](auto copy) { write_header(copy, header); });
}

std::vector<std::string> read_texts(capnp::List<capnp::Text>::Reader texts) {
  std::vector<std::string> strings;
  for (const auto text : texts) strings.emplace_back(view_of(text));
  return strings;
}

Bytes encode_identity_request(RequestId id) {
  return encode_request({id}, [](auto request) { request.setStatus(); });
}

bool NodeIdentity::runs_from(const std::string& folder) const {
  return folder.empty() || home.empty() || is_same_file(home, folder);
}

Result<NodeIdentity> read_node_identity(const Bytes& reply) {
  return read_reply(reply, wire::Reply::STATUS, [](wire::Reply::Reader in) {
    const auto status = in.getStatus();
    NodeIdentity node{.identity = read_identity(status.getIdentity()),
                      .home = Bytes(view_of(status.getHome())),
                      .serves = !in.getNotServing() && !status.getIsStandby(),
                      .has_lease = status.getLease().getState() == wire::LeaseStatus::State::HELD};
    if (!node.serves && status.getProblems().size() > 0)
      node.why_not_serving = one_line(view_of(status.getProblems()[0].getWhat()));
    return node;
  });
}

std::size_t BatchEncoder::most_bytes(const Batch& batch) {
  constexpr std::size_t kPaddingBytes = 2 * sizeof(capnp::word);
  const std::size_t operation_bytes = capnp::sizeInWords<wire::Operation>() * sizeof(capnp::word);
  return kHeaderBytes + batch.tables_.size() * (kMaxTableNameBytes + kPaddingBytes) +
         batch.size() * (operation_bytes + kPaddingBytes) + batch.bytes();
}

Bytes BatchEncoder::encode(const RequestHeader& request, const BatchHeader& header, const Batch& batch) {
  static_assert(static_cast<int>(Batch::Kind::add) == static_cast<int>(wire::Operation::Kind::ADD));

  const auto write_operation = [&](wire::Operation::Builder out, const Batch::Operation& operation) {
    out.setKind(static_cast<wire::Operation::Kind>(operation.kind));
    out.setTable(operation.table);
    out.setKey(as_data(batch.view(operation.key)));
    if (operation.has_end) {
      out.setEnd(as_data(batch.view(operation.operand)));
    } else if (operation.operand.size > 0) {
      out.setValue(as_data(batch.view(operation.operand)));
    }
    out.setOffset(operation.slice.offset);
    out.setLength(operation.slice.length);
    out.setLimit(operation.limit);
    out.setDelta(operation.delta);
    out.setForUpdate(operation.for_update);
    out.setReverse(operation.reverse);
    out.setReadCommitted(operation.read_committed);
    out.setSkipLocked(operation.skip_locked);
    out.setRequired(operation.required == Required::yes);
    out.setWholeValue(operation.whole_value);
  };

  return encode_message<wire::Request>(
      [&](wire::Request::Builder message) {
        write_header(message, request);
        auto out = message.initBatch();
        out.setTransaction(header.transaction);
        out.setStep(header.step);
        out.setEnding(static_cast<wire::Batch::Ending>(header.ending));
        out.setDurability(static_cast<wire::Batch::Durability>(header.durability));
        if (!header.token.empty()) out.setToken(as_data(header.token));
        auto tables = out.initTables(batch.tables_.size());
        for (unsigned i = 0; i < tables.size(); ++i) tables.set(i, batch.tables_[i]);
        auto operations = out.initOperations(batch.size());
        for (unsigned i = 0; i < operations.size(); ++i) write_operation(operations[i], batch.operations_[i]);
      },
      most_bytes(batch));
}

Result<BatchReply> ResultsDecoder::decode(Bytes reply, std::optional<std::size_t> operations) {
  Results results;
  results.reply_ = std::move(reply);
  return decode_message<wire::Reply>(results.reply_, [&](wire::Reply::Reader in) -> Result<BatchReply> {
    const bool open = in.getTransactionOpen();
    if (in.isError()) return BatchReply{Failure(read_error(in.getError())), open};
    if (!operations && in.isDone()) return BatchReply{Results(), open};
    if (!in.isResults() || in.getResults().size() != operations) {
      return fail(Errc::malformed,
                  "the reply does not fit the batch; check that both sides are of one release");
    }

    // Spans point into rows_, so it must not grow once the first is made.
    const auto answers = in.getResults();
    std::size_t row_count = 0;
    for (const auto answer : answers) row_count += answer.hasRows() ? answer.getRows().size() : 0;
    results.rows_.reserve(row_count);
    results.results_.reserve(answers.size());

    for (const auto answer : answers) {
      const std::size_t first_row = results.rows_.size();
      if (answer.hasRows()) {
        for (const auto row : answer.getRows()) {
          results.rows_.push_back({view_of(row.getKey()), view_of(row.getValue())});
        }
      }
      results.results_.push_back({.found = answer.getFound(),
                                  .more = answer.getMore(),
                                  .number = answer.getNumber(),
                                  .value = view_of(answer.getValue()),
                                  .rows = std::span<const Row>(results.rows_).subspan(first_row)});
    }
    return BatchReply{std::move(results), open};
  });
}

}  // namespace regrow::client
