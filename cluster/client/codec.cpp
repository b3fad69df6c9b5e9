#include "cluster/client/codec.hpp"

#include <algorithm>

#include "common/base/limits.hpp"
#include "common/wire/wire.hpp"
#include "schemas/client.capnp.h"

namespace regrow::client {

static_assert(static_cast<int>(Ending::rollback) == static_cast<int>(wire::Batch::Ending::ROLLBACK));
static_assert(static_cast<int>(Durability::remote) == static_cast<int>(wire::Batch::Durability::REMOTE));

std::uint32_t wire_timeout(Duration timeout) {
  if (timeout == kNoTimeout) return 0;
  return static_cast<std::uint32_t>(std::clamp<Duration::rep>(timeout.count(), 1, UINT32_MAX));
}

std::size_t BatchEncoder::most_bytes(const Batch& batch) {
  constexpr std::size_t kHeaderBytes = 256;
  constexpr std::size_t kPaddingBytes = 2 * sizeof(capnp::word);
  const std::size_t operation_bytes = capnp::sizeInWords<wire::Operation>() * sizeof(capnp::word);
  return kHeaderBytes + batch.tables_.size() * (kMaxTableNameBytes + kPaddingBytes) +
         batch.size() * (operation_bytes + kPaddingBytes) + batch.bytes();
}

Bytes BatchEncoder::encode(const BatchHeader& header, const Batch& batch) {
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
    out.setRequired(operation.required);
    out.setWholeValue(operation.whole_value);
  };

  return encode_message<wire::Request>(
      [&](wire::Request::Builder request) {
        request.setId(header.request);
        request.setTimeoutMs(wire_timeout(header.timeout));
        if (!header.ticket.empty()) request.setTicket(as_data(header.ticket));
        auto out = request.initBatch();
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

Result<BatchReply> ResultsDecoder::decode(Bytes reply, std::size_t operations) {
  Results results;
  results.reply_ = std::move(reply);
  return decode_message<wire::Reply>(results.reply_, [&](wire::Reply::Reader in) -> Result<BatchReply> {
    const bool open = in.getTransactionOpen();
    if (in.isError()) return BatchReply{Failure(read_error(in.getError())), open};
    if (!in.isResults() || in.getResults().size() != operations) {
      return fail(Errc::malformed,
                  "the reply does not fit the batch; check that both sides are of one release");
    }

    // Spans point into rows_, so it must not grow once the first is made.
    const auto answers = in.getResults();
    std::size_t row_count = 0;
    for (const auto answer : answers) row_count += answer.hasRows() ? answer.getRows().size() : 0;
    results.rows_.reserve(row_count);
    results.results_.reserve(operations);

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
