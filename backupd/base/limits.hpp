#pragma once

#include <chrono>

#include "common/base/limits.hpp"

// backupd's time limits, and the bounds on its memory and its queues.
namespace regrow::backupd {

// An image file ends with the range that takes it to this size.
inline constexpr std::uint64_t kImageFileBytes = 256 * kMiB;

// Uploads from nodes, at most one for each database. An upload takes 32 bytes of memory for each MiB of
// pages.
inline constexpr std::size_t kMaxUploads = 8;
inline constexpr std::chrono::minutes kUploadIdleLimit{10};
inline constexpr std::size_t kRememberedDiscards = 64;

// How often backupd looks for idle uploads and for files that have vanished.
inline constexpr std::chrono::milliseconds kInspectionInterval{500};

// How often backupd asks the archiver for its status, and after what silence the archiver counts as away.
inline constexpr std::chrono::milliseconds kArchivePollInterval{200};
inline constexpr std::chrono::seconds kArchiverSilenceLimit{5};
// A roll-forward fails if the archiver leaves one request unanswered for this long.
inline constexpr std::chrono::seconds kRollForwardPatience{15};
// A running node attaches twice a second. After this much silence it counts as away.
inline constexpr std::chrono::seconds kNodeSilenceLimit{5};
// A fork that neither the archiver nor a node has taken up is dropped after this.
inline constexpr std::chrono::minutes kHalfMadeCloneLimit{10};
// A temporary clone is dropped once no node has attached to it for this long.
inline constexpr std::chrono::minutes kAbandonedCloneLimit{1};
// Roll-forward waits for this long after each request that belongs to an upload.
inline constexpr std::chrono::seconds kUploadPrecedence{2};

// A backup and its log are kept for this long after the next backup is made, so that a rebuild which has just
// fetched from the older backup seldom has to begin again.
inline constexpr std::chrono::seconds kRetirementGrace{2};
// The longest time between two saves of the backups' ages, and so the most that a restart forgets.
inline constexpr std::chrono::minutes kAgeSaveInterval{1};
// For each database, besides backups within the grace time.
inline constexpr std::size_t kMaxKeptBackups = 10;
// A roll-forward copies out small image files, those below a quarter of kImageFileBytes, once its backup
// would share this many.
inline constexpr std::size_t kMaxSmallImages = 32;
inline constexpr std::size_t kFilesPerSweep = 4;
inline constexpr std::uint64_t kVerifyStepBytes = 8 * kMiB;

// The size of each reader's cache of range indexes. A range takes some 400 bytes.
inline constexpr std::size_t kPageReaderCachedRanges = 262139;
inline constexpr std::size_t kRangeReaderCachedRanges = 4093;

inline constexpr std::size_t kMaxQueuedPageFetches = 4096;
// Urgent and background fetches each have this limit.
inline constexpr std::size_t kMaxQueuedRangePages = 12288;
inline constexpr std::size_t kMaxQueuedLists = 1024;
inline constexpr std::size_t kMaxQueuedVerifications = 16;
inline constexpr std::size_t kMaxQueuedWriteBytes = 48 * kMiB;
inline constexpr std::size_t kMaxQueuedHeatBytes = 4 * kMiB;
inline constexpr std::size_t kLeastQueuedWriteBytes = 16 * kKiB;  // The least that a request counts as.

}  // namespace regrow::backupd
