#pragma once

// A commit that came with a ticket has 9 more bytes at the end of its record's token:
//
//   u8   1 if its durability is remote, or else 0
//   u64  its stamp: its connection's random number plus its request's id

#include <algorithm>
#include <vector>

#include "common/format/log_record.hpp"

namespace regrow {

inline constexpr std::size_t kStampBytes = 9;
inline constexpr std::size_t kMaxSearchedStamps = 4096;

// What a commit record holds so that settling can find it.
struct Stamp {
  std::uint64_t number = 0;
  bool is_remote = false;
};

inline void append_stamp(Bytes& token, Stamp stamp) {
  token.push_back(stamp.is_remote ? '\1' : '\0');
  append_fixed(token, stamp.number);
}

// CommitSearch and CommitsFound are as in schemas/archive.capnp.
struct CommitSearch {
  LsnRange lsns;
  std::vector<std::uint64_t> stamps;  // Sorted.
};

struct CommitsFound {
  struct Commit {
    Stamp stamp;
    Lsn end;
  };

  Lsn reached;
  std::uint64_t clock_us = 0;
  std::vector<Commit> commits;

  // Notes the record if it is one of the commits that are searched for. Records may come in any order. False
  // if the record is a commit that cannot be read.
  bool look_at(const LogRecord& record, const CommitSearch& search) {
    if (record.type != RecordType::commit) return true;
    const Result<CommitInfo> info = decode_commit_info(record.body);
    if (!info) return false;
    clock_us = std::max(clock_us, info->unix_us);
    if (info->token.size() < kStampBytes) return true;
    const char* const at = &info->token[info->token.size() - kStampBytes];
    const Stamp stamp{load<std::uint64_t>(at + 1), *at != 0};
    if (std::binary_search(search.stamps.begin(), search.stamps.end(), stamp.number))
      commits.push_back({stamp, record.end()});
    return true;
  }
};

}  // namespace regrow
