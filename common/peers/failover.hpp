#pragma once

// What both daemons' protocols say about leases, probation and takeovers (R14, R15). schemas/common.capnp has
// the rules, and says what each field means.

#include <optional>
#include <string>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/ids.hpp"

namespace regrow {

inline constexpr std::size_t kMaxMemberNameBytes = 128;
inline constexpr std::size_t kMaxMemberAddressBytes = 512;

// A node, serving or standing by.
struct Member {
  std::string name;
  std::string address;
  std::uint32_t silent_ms = 0;
  friend bool operator==(const Member&, const Member&) = default;
};

struct LeaseRequest {
  std::uint64_t holder = 0;
  std::uint32_t length_ms = 0;  // 0 disarms.
  std::uint64_t end_probation = 0;
  Lsn must_reach;
  std::uint64_t lift_fence = 0;
  std::optional<Member> node;
  std::uint64_t pair = 0;
  std::uint64_t seat = 0;
  std::uint64_t follows = 0;
};

struct Renew {
  LeaseRequest lease;
};

struct Release {
  std::uint64_t holder = 0;
  std::uint32_t grace_ms = 0;
  std::string successor;
};

struct Taker {
  std::string name;
  bool is_automatic = false;
  std::uint32_t lease_ms = 0;
};

struct StandingQuery {
  Taker taker;
  std::optional<Member> standby;
};

// A daemon's part in one database's failover.
struct Standing {
  Epoch epoch;
  std::uint32_t length_ms = 0;  // 0 if leases are disarmed.
  std::uint32_t wait_ms = 0;    // 0 if a takeover may begin.
  std::uint64_t probation = 0;  // 0 if there is none.
  bool is_accepted = false;
  bool is_granted = false;
  bool is_copy = false;
  LsnRange log;
  Epoch log_epoch;
  std::uint64_t lapse_id = 0;  // Only from the archiver.
  std::uint64_t attempt = 0;   // This and `is_fenced` come only from backupd.
  bool is_fenced = false;
  std::optional<Member> node;
  std::vector<Member> standbys;
  std::uint64_t pair = 0;
  std::uint64_t seat = 0;
  bool is_held = false;
};

// Answered with a RawLog.
struct LogQuery {
  LsnRange lsns;
};

// Whole groups of log records. It borrows them.
struct RawLog {
  Lsn lsn;
  ByteView records;
  std::uint64_t checksum = 0;

  // With the checksum that binds these records to their database and their LSN (R10).
  static RawLog sealed(DatabaseId database, Lsn lsn, ByteView records);
  bool is_intact(DatabaseId database) const { return sealed(database, lsn, records).checksum == checksum; }
  Lsn end() const { return lsn + records.size(); }
};

}  // namespace regrow
