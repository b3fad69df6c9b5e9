#pragma once

#include "common/format/log_record.hpp"

namespace regrow {

// The first whole groups (R2) of the log in `bytes`, which begins at `lsn`: as many as fit in `most_bytes`,
// but at least one. It stops at bytes that are no record, so it is empty unless they begin with a whole
// group.
inline ByteView first_groups(Lsn lsn, ByteView bytes, std::size_t most_bytes) {
  std::size_t whole = 0;
  for (std::size_t at = 0; at < bytes.size();) {
    const std::optional<LogRecord> record = decode_record(lsn + at, bytes.substr(at));
    if (!record) break;
    at += record->encoded.size();
    if (at > most_bytes && whole > 0) break;
    if (!record->group_goes_on) whole = at;
  }
  return bytes.substr(0, whole);
}

}  // namespace regrow
