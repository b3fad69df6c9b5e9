#pragma once

#include <chrono>

#include "common/base/limits.hpp"

// The bounds on what backupd keeps in memory and in its queues.
namespace regrow::backupd {

// An image file ends with the range that takes it to this size.
inline constexpr std::uint64_t kImageFileBytes = 256 * kMiB;

// At most one for each database. An upload takes 32 bytes of memory for each MiB of pages.
inline constexpr std::size_t kMaxUploads = 8;
inline constexpr std::chrono::minutes kUploadIdleLimit{10};
inline constexpr std::size_t kRememberedDiscards = 64;

// How often it looks for idle uploads and for files that have vanished.
inline constexpr std::chrono::milliseconds kInspectionInterval{500};

// How often it asks the archiver for its status, and after what silence it gives up on an answer.
inline constexpr std::chrono::milliseconds kArchivePollInterval{200};
inline constexpr std::chrono::seconds kArchiverSilenceLimit{5};
inline constexpr std::chrono::seconds kRollForwardPatience{15};
// A node attaches twice a second.
inline constexpr std::chrono::seconds kNodeSilenceLimit{5};
// A fork that neither the archiver nor a node has taken up is dropped after this.
inline constexpr std::chrono::minutes kHalfMadeCloneLimit{10};
// A temporary clone is dropped once no node has attached to it for this long.
inline constexpr std::chrono::minutes kAbandonedCloneLimit{1};
// Roll-forward keeps out of an upload's way for this long after each sign of it.
inline constexpr std::chrono::seconds kUploadPrecedence{2};

// A backup and its log outlive their successor's birth by this much, so rebuilds seldom begin again.
inline constexpr std::chrono::seconds kRetirementGrace{2};
// The longest time between two saves of the backups' ages, and so the most that a restart forgets.
inline constexpr std::chrono::minutes kAgeSaveInterval{1};
inline constexpr std::size_t kMaxKeptBackups = 10;  // For each database, besides those within the grace.
// Of less than a quarter of kImageFileBytes, among those that a roll-forward shares.
inline constexpr std::size_t kMaxSmallImages = 32;
inline constexpr std::size_t kFilesPerSweep = 4;
inline constexpr std::uint64_t kVerifyStepBytes = 8 * kMiB;

// For each reader, at some 400 bytes a range.
inline constexpr std::size_t kPageReaderCachedRanges = 262139;
inline constexpr std::size_t kRangeReaderCachedRanges = 4093;

inline constexpr std::size_t kMaxQueuedPageFetches = 4096;
inline constexpr std::size_t kMaxQueuedRangePages = 12288;  // For urgent ranges, and again for the others.
inline constexpr std::size_t kMaxQueuedLists = 1024;
inline constexpr std::size_t kMaxQueuedVerifications = 16;
inline constexpr std::size_t kMaxQueuedWriteBytes = 48 * kMiB;
inline constexpr std::size_t kLeastQueuedWriteBytes = 16 * kKiB;  // What a smaller request counts as.

// A reader sends its replies together until they are this large.
inline constexpr std::size_t kReplyBatchBytes = 64 * kKiB;

}  // namespace regrow::backupd
