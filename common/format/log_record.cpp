#include "common/format/log_record.hpp"

#include <array>

namespace regrow {
namespace {

constexpr std::uint8_t kTypeMask = 0x0f;
constexpr std::uint8_t kGroupGoesOn = 0x10;
constexpr std::uint8_t kInTransaction = 0x20;

std::uint64_t distance_back(Lsn from, Lsn to) { return to == Lsn{} ? 0 : from - to; }

}  // namespace

void append_record(Bytes& out, const LogRecord& record) {
  constexpr std::size_t kSizeRoom = 3;
  // The size comes first, but is known last. So the fields are written behind room for the longest size.
  std::array<char, 64> head;
  char* const fields = head.data() + kSizeRoom;
  char* at = fields;
  const bool in_transaction = record.txn != Lsn{};
  *at++ =
      static_cast<char>(static_cast<std::uint8_t>(record.type) | (record.group_goes_on ? kGroupGoesOn : 0) |
                        (in_transaction ? kInTransaction : 0));
  if (record.is_page_record()) {
    at = store_varint(at, record.page.value);
    at = store_varint(at, distance_back(record.lsn, record.previous));
  }
  if (in_transaction) {
    at = store_varint(at, record.lsn - record.txn);
    at = store_varint(at, distance_back(record.lsn, record.undo_next.lsn));
    at = store_varint(at, record.undo_next.page.value);
  }
  if (record.is_page_record()) at = store_varint(at, record.redo.size());

  const std::size_t size = static_cast<std::size_t>(at - fields) + record.redo.size() + record.body.size();
  REGROW_ASSERT(size + kSizeRoom <= kMaxLogRecordBytes);
  char* const start = fields - (size < 0x80 ? 1 : size < 0x4000 ? 2 : 3);
  store_varint(start, size);
  out.append(start, static_cast<std::size_t>(at - start)).append(record.redo).append(record.body);
}

std::optional<LogRecord> decode_record(Lsn lsn, ByteView bytes) {
  ByteReader outer(bytes);
  ByteReader in(outer.sized());
  const auto tag = in.fixed<std::uint8_t>();
  // Filled in where the caller gets it. Copying fields that were just stored would stall the processor for
  // longer than all the decoding takes.
  std::optional<LogRecord> decoded(std::in_place);
  LogRecord& record = *decoded;
  record.lsn = lsn;
  record.encoded = bytes.substr(0, bytes.size() - outer.rest().size());
  record.type = static_cast<RecordType>(tag & kTypeMask);
  record.group_goes_on = (tag & kGroupGoesOn) != 0;
  bool valid = record.type >= RecordType::page_change && record.type <= RecordType::mark &&
               (tag & ~(kTypeMask | kGroupGoesOn | kInTransaction)) == 0 &&
               record.encoded.size() <= kMaxLogRecordBytes;
  const auto earlier = [&](std::uint64_t distance) {
    valid = valid && distance < lsn.value;
    return Lsn{lsn.value - distance};
  };
  const auto earlier_or_none = [&](std::uint64_t distance) {
    return distance == 0 ? Lsn{} : earlier(distance);
  };

  if (record.is_page_record()) {
    record.page = PageId{in.varint32()};
    record.previous = earlier_or_none(in.varint());
    valid = valid && record.page != PageId::max();
  }
  if ((tag & kInTransaction) != 0) {
    record.txn = earlier(in.varint());
    record.undo_next.lsn = earlier_or_none(in.varint());
    record.undo_next.page = PageId{in.varint32()};
  }
  if (record.is_page_record()) record.redo = in.sized();
  record.body = in.rest();
  if (!valid || !outer.ok() || !in.ok()) decoded.reset();
  return decoded;
}

void append_commit_info(Bytes& out, const CommitInfo& info) {
  append_varint(out, info.unix_us);
  append_sized(out, info.token);
  append_varint(out, info.bytes_written);
  if (info.effect.kind != CommitEffect::Kind::unknown) {
    append_varint(out, kMaxLogRecordBytes + static_cast<std::size_t>(info.effect.kind));
    append_varint(out, info.effect.rows_written);
    append_varint(out, info.effect.rows_deleted);
  }
  for (const ByteView table : info.tables) append_sized(out, table);
}

Result<CommitInfo> decode_commit_info(ByteView body) {
  ByteReader in(body);
  CommitInfo info;
  info.unix_us = in.varint();
  info.token = in.sized();
  info.bytes_written = in.varint();
  ByteReader ahead = in;
  const std::uint64_t kind = ahead.varint() - kMaxLogRecordBytes;
  if (kind > 0 && kind <= static_cast<std::uint64_t>(CommitEffect::Kind::drop_table)) {
    info.effect = {static_cast<CommitEffect::Kind>(kind), ahead.varint(), ahead.varint()};
    in = ahead;
  }
  while (in.ok() && !in.at_end()) info.tables.push_back(in.sized());
  if (!in.ok()) return fail(Errc::corrupt, "a commit record is malformed");
  return info;
}

}  // namespace regrow
