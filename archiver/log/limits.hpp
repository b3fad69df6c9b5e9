#pragma once

#include <algorithm>
#include <chrono>

// The bounds on the archiver's queues and memory. With runs of 64 MiB they add up to under 512 MiB.
#include "common/peers/archive.hpp"

namespace regrow::archiver {

inline constexpr std::size_t kMaxDatabases = 4096;
inline constexpr std::size_t kMaxRememberedDrops = 4096;
// Far more than a node can have open: only a log whose transactions never end gets here.
inline constexpr std::size_t kMaxTrackedTransactions = 4 * kMaxOpenTransactions;

// Past these, a request is answered with busy.
inline constexpr std::size_t kMaxQueuedIngestRequests = 1024;
inline constexpr std::size_t kMaxQueuedIngestBytes = kMaxUnansweredUploads * (kMaxAppendBytes + kKiB);
inline constexpr std::size_t kMaxQueuedUrgentLookups = 4096;
inline constexpr std::size_t kMaxQueuedBackgroundLookups = 128;
inline constexpr std::size_t kMaxQueuedInquiries = 128;
inline constexpr std::size_t kMaxQueuedVerifications = 32;

// Up to this many urgent lookups that came together are read together. Their answers leave together, up to
// the first large one.
inline constexpr std::size_t kMaxLookupsTogether = 32;
inline constexpr std::size_t kMaxRemoteLookupsTogether = 128;
inline constexpr std::size_t kLargeReplyBytes = 128 * kKiB;

// Past these, appends wait.
inline constexpr std::size_t kMaxSealedWorkspaces = 16;
inline constexpr std::size_t kMaxSpentTailFiles = 64;
constexpr std::uint64_t workspace_budget_bytes(std::uint64_t run_size) {
  return std::max<std::uint64_t>(3 * run_size, 32 * kMiB);
}

// A run of very small records ends early, so that its workspace's index stays under half the run size.
constexpr std::uint64_t max_run_records(std::uint64_t run_size) { return run_size / 24; }

inline constexpr std::size_t kIndexCacheBytes = 64 * kMiB;     // For each of the two lookup workers.
inline constexpr std::size_t kDirectoryCacheBytes = 8 * kMiB;  // For the inquirer.
// A miss reads and decodes a block of each run that has the page, mostly for one or two records.
inline constexpr std::size_t kPageBlockBytes = 4 * kKiB;
inline constexpr std::size_t kPartBlocks = 1024;
inline constexpr std::size_t kMaxBloomFilterBytes = 16 * kMiB;
// A wider lookup skips nothing for images, and reads the tail's records in order instead of page by page.
inline constexpr std::uint32_t kMaxNarrowLookupPages = kMaxFetchPages;

// An answer of history ends at any of these.
inline constexpr std::uint32_t kMaxHistoryEvents = 10000;
inline constexpr std::size_t kMaxHistoryBytes = 4 * kMiB;
inline constexpr std::size_t kMaxHistoryBlocks = 256;
// The log that one answer of findCommits covers. It is longer than any batch, so it has a point.
inline constexpr std::size_t kCommitSearchStepBytes = 2 * kMaxAppendBytes;

inline constexpr std::size_t kVerifyStepBytes = 4 * kMiB;
inline constexpr std::size_t kMaxVerifyStepRuns = 64;
// Start-up reads a damaged run again only up to this size. A larger one waits for a verification.
inline constexpr std::uint64_t kMaxRecheckedRunBytes = 256 * kMiB;

// These bound the time of a merge, and the size of a directory.
inline constexpr std::size_t kMaxMergeInputs = 16;
inline constexpr std::uint64_t kMaxMergedLogBytes = 64 * kGiB;
inline constexpr std::uint64_t kMaxChapters = 4096;

// A run is written in this many steps and at this rate, unless others wait. At full speed it would take a
// core from the transactions for a quarter of a second.
inline constexpr std::uint64_t kSortSteps = 64;
inline constexpr std::uint64_t kUnhurriedSortRate = 24 * kMiB;

// Of log in one piece of the tail in a bucket.
inline constexpr std::size_t kMaxPieceBytes = 16 * kMiB;
// Log that comes back from pieces is synced in batches of up to this size.
inline constexpr std::size_t kRefillBytes = kMiB;
// A stop waits this long for uploads.
inline constexpr std::chrono::seconds kStopUploadLimit{6};
inline constexpr std::chrono::milliseconds kStopUploadInterval{20};

inline constexpr std::chrono::seconds kMergeRetryDelay{5};
inline constexpr std::chrono::seconds kScrubRest{5};  // Between passes over a folder.
inline constexpr std::chrono::milliseconds kRunRetryDelay{500};
inline constexpr std::chrono::milliseconds kInspectionInterval{500};
// Only runs are scrubbed and trimmed, so log that has waited for one to two of these becomes a run, however
// small.
inline constexpr std::chrono::minutes kLingeringInterval{10};

}  // namespace regrow::archiver
