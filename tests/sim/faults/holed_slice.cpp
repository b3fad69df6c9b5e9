#include "tests/sim/faults/holed_slice.hpp"

#include <utility>
#include <vector>

#include "common/format/block.hpp"
#include "common/format/run_block.hpp"
#include "common/wire/bundle.hpp"
#include "common/wire/wire.hpp"
#include "schemas/archive.capnp.h"

namespace regrow::sim {
namespace {

template <class Change>
bool change_slice(Bytes& reply, Change change) {
  const auto rewrite = [&](wire::ArchiveReply::Reader in) -> Result<Bytes> {
    if (!in.isSlice() || in.getSlice().getBlocks().size() == 0) return Bytes();
    return encode_message<wire::ArchiveReply>([&](wire::ArchiveReply::Builder out) {
      out.setId(in.getId());
      out.setSlice(in.getSlice());
      change(out.getSlice());
    });
  };
  bool has_changed = false;
  for (const Bytes& message : split_bundle(std::exchange(reply, {}))) {
    const Bytes changed = decode_message<wire::ArchiveReply>(message, rewrite).value();
    reply += changed.empty() ? message : changed;
    has_changed = has_changed || !changed.empty();
  }
  return has_changed;
}

void drop_all(wire::ArchiveSlice::Builder slice) {
  slice.setFromLsn(slice.getToLsn());
  slice.initBlocks(0);
}

Bytes without_a_link(ByteView block, DatabaseId database, Lsn end) {
  Bytes scratch;
  std::vector<LogRecord> records;
  const Status read = for_each_run_record(open_block(block, database, scratch).value(),
                                          [&](const LogRecord& record) { records.push_back(record); });
  REGROW_ASSERT(read);
  for (std::size_t i = records.size(); i-- > 1;) {
    if (records[i].lsn >= end || records[i].previous != records[i - 1].lsn) continue;
    records.erase(records.begin() + i - 1);
    break;
  }
  RunBlockBuilder rest;
  for (const LogRecord& record : records) rest.add(record.lsn, record.encoded);
  Bytes holed;
  append_block(holed, database, Codec::none, rest.contents());
  return holed;
}

}  // namespace

bool drop_cover(Bytes& reply) { return change_slice(reply, drop_all); }

bool drop_linked_records(Bytes& reply, DatabaseId database) {
  return change_slice(reply, [&](wire::ArchiveSlice::Builder slice) {
    // Unsorted log cannot lose a record without shifting the LSNs of the rest.
    if (slice.getIsLog()) return drop_all(slice);
    auto blocks = slice.getBlocks();
    for (unsigned i = 0; i < blocks.size(); ++i)
      blocks.set(i, as_data(without_a_link(view_of(blocks[i].asReader()), database, Lsn{slice.getToLsn()})));
  });
}

}  // namespace regrow::sim
