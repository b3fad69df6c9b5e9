#include "node/restore/undo_fetcher.hpp"

#include "common/format/block.hpp"
#include "common/format/replay.hpp"
#include "common/format/run_block.hpp"
#include "common/wire.hpp"
#include "schemas/archive.capnp.h"

namespace regrow::node {
namespace {

constexpr std::size_t kMostNearbyRecords = 2048;

}  // namespace

bool UndoFetcher::answer_from_memory(Lsn lsn) {
  auto record = nearby_.extract(lsn);
  if (record) found_.push_back({lsn, lsn, std::move(record.mapped())});
  return !record.empty();
}

void UndoFetcher::add(RecordRef record) {
  if (!answer_from_memory(record.lsn)) wanted_[record.lsn] = {record.page};
}

std::vector<Bytes> UndoFetcher::take_requests(bool again) {
  std::vector<Bytes> requests;
  for (auto& entry : wanted_) {
    if (std::exchange(entry.second.sent, true) && !again) continue;
    requests.push_back(encode_message<wire::ArchiveRequest>([&](wire::ArchiveRequest::Builder message) {
      message.setId(entry.first.value);
      write_identity(message.initIdentity(), identity_);
      auto lookup = message.initLookup();
      lookup.setFirstPage(entry.second.page.value);
      lookup.setEndPage(entry.second.page.value + 1);
      lookup.setFromLsn(entry.first.value);
      lookup.setToLsn(entry.first.value + 1);
      lookup.setUrgent(true);
    }));
  }
  return requests;
}

void UndoFetcher::on_reply(const Bytes& reply) {
  Lsn lsn;
  Status read = decode_message<wire::ArchiveReply>(reply, [&](wire::ArchiveReply::Reader message) -> Status {
    lsn = Lsn{message.getId()};
    if (message.isError()) return with_context(read_error(message.getError()), "the archiver");
    if (!message.isSlice()) return {};
    if (nearby_.size() > kMostNearbyRecords) nearby_.clear();
    Bytes scratch;
    const DatabaseId owner = sealing_id(identity_.database, DatabaseId{message.getSlice().getOwner()});
    for (const auto block : message.getSlice().getBlocks()) {
      REGROW_LET(contents, open_block(view_of(block), owner, scratch));
      REGROW_TRY(for_each_run_record(contents, [&](const LogRecord& record) {
        if (record.lsn <= lsn && !record.body.empty()) nearby_.emplace(record.lsn, record.encoded);
      }));
    }
    return {};
  });
  if (!read && (read.error().code == Errc::busy || read.error().code == Errc::unavailable)) return;
  if (wanted_.erase(lsn) == 0 || answer_from_memory(lsn)) return;
  if (read) read = fail(Errc::gap, "the archive lacks the log record at LSN {}", lsn.value);
  found_.push_back({lsn, lsn, Failure(read.error())});
}

}  // namespace regrow::node
