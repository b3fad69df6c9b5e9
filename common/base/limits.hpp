#pragma once

#include <chrono>

#include "common/base/bytes.hpp"

// The limits that users and peers can meet.
namespace regrow {

inline constexpr std::size_t kPageBytes = 8 * kKiB;

inline constexpr std::size_t kMaxKeyBytes = 1 * kKiB;
inline constexpr std::size_t kMaxValueBytes = 16 * kMiB;
inline constexpr std::size_t kMaxTableNameBytes = 128;
inline constexpr std::size_t kMaxTokenBytes = 32;

inline constexpr std::size_t kMaxMessageBytes = 64 * kMiB;
inline constexpr int kMaxMessageNesting = 16;
inline constexpr std::size_t kMaxBatchOperations = 65536;
inline constexpr std::size_t kMaxBatchTables = 256;
inline constexpr std::size_t kMaxAnswerBytes = 32 * kMiB;
inline constexpr std::size_t kScanAnswerBytes = 1 * kMiB;

inline constexpr std::size_t kMaxOpenTransactions = 10000;
// These two limits are for one connection. All connections together may take kConnectionShares times each
// limit.
inline constexpr std::size_t kMaxQueuedRequestBytes = 96 * kMiB;
inline constexpr std::size_t kMaxHeldAnswerBytes = 96 * kMiB;
inline constexpr std::size_t kConnectionShares = 4;
inline constexpr std::chrono::seconds kHeartbeatInterval{1};
inline constexpr std::chrono::seconds kSilentConnectionLimit{10};
inline constexpr std::chrono::seconds kHandshakeLimit{5};

inline constexpr std::uint32_t kBackupRangePages = 128;
inline constexpr std::uint32_t kMaxFetchPages = 1024;
inline constexpr std::size_t kSliceBytes = 1 * kMiB;
inline constexpr std::size_t kMaxUnansweredUploads = 4;

}  // namespace regrow
