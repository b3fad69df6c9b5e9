#pragma once

#include <algorithm>
#include <chrono>

#include "common/peers/archive.hpp"

// The bounds on the archiver's queues and memory. With runs of 64 MiB they add up to under 512 MiB.
namespace regrow::archiver {

inline constexpr std::size_t kMaxDatabases = 4096;
inline constexpr std::size_t kMaxRememberedDrops = 4096;
// Far more than a node can have open: only a log whose transactions never end gets here.
inline constexpr std::size_t kMaxTrackedTransactions = 4 * kMaxOpenTransactions;

// A request that finds its queue at one of these limits is answered with `busy`.
inline constexpr std::size_t kMaxQueuedIngestRequests = 1024;
inline constexpr std::size_t kMaxQueuedIngestBytes = kMaxUnansweredUploads * (kMaxAppendBytes + kKiB);
inline constexpr std::size_t kMaxQueuedUrgentLookups = 4096;
inline constexpr std::size_t kMaxQueuedBackgroundLookups = 128;
inline constexpr std::size_t kMaxQueuedHistoryRequests = 128;
inline constexpr std::size_t kMaxQueuedVerifications = 32;

// Urgent lookups that came together are read together, up to this many from a folder or from a bucket. Their
// answers leave together too, except that a large answer is sent at once.
inline constexpr std::size_t kMaxLookupsTogether = 32;
inline constexpr std::size_t kMaxRemoteLookupsTogether = 128;
inline constexpr std::size_t kLargeReplyBytes = 128 * kKiB;

// Appends wait while this many workspaces wait to be sorted, or this many tail files wait to be removed, or
// the workspaces fill their budget.
inline constexpr std::size_t kMaxSealedWorkspaces = 16;
inline constexpr std::size_t kMaxSpentTailFiles = 64;
constexpr std::uint64_t workspace_budget_bytes(std::uint64_t run_size) {
  return std::max<std::uint64_t>(3 * run_size, 32 * kMiB);
}

// A run of very small records ends early, so that its workspace's index stays under half the run size.
constexpr std::uint64_t max_run_records(std::uint64_t run_size) { return run_size / 24; }

inline constexpr std::size_t kIndexCacheBytes = 64 * kMiB;     // For each of the two lookup workers.
inline constexpr std::size_t kDirectoryCacheBytes = 8 * kMiB;  // For the history worker.
// Page blocks are small, because a page miss reads and decodes a block of each run that has the page, mostly
// for one or two records.
inline constexpr std::size_t kPageBlockBytes = 4 * kKiB;
inline constexpr std::size_t kPartBlocks = 1024;  // The page blocks in one part of a run.
inline constexpr std::size_t kMaxBloomFilterBytes = 16 * kMiB;
// A lookup of more pages does not skip the records that images supersede, and scans a workspace in LSN order
// instead of following each page's chain.
inline constexpr std::uint32_t kMaxNarrowLookupPages = kMaxFetchPages;

// An answer to `history` ends when it reaches any of these limits.
inline constexpr std::uint32_t kMaxHistoryEvents = 10000;
inline constexpr std::size_t kMaxHistoryBytes = 4 * kMiB;
inline constexpr std::size_t kMaxHistoryBlocks = 256;
// The log that one answer of findCommits covers. The step is longer than any batch, so it always contains a
// point and makes progress.
inline constexpr std::size_t kCommitSearchStepBytes = 2 * kMaxAppendBytes;

inline constexpr std::size_t kVerifyStepBytes = 4 * kMiB;
inline constexpr std::size_t kMaxVerifyStepRuns = 64;
// Start-up reads a damaged run again only up to this size. A larger run counts as damaged until a
// verification passes it.
inline constexpr std::uint64_t kMaxRecheckedRunBytes = 256 * kMiB;

// These bound the time of a merge, and the size of a run's directory.
inline constexpr std::size_t kMaxMergeInputs = 16;
inline constexpr std::uint64_t kMaxMergedLogBytes = 64 * kGiB;
inline constexpr std::uint64_t kMaxChapters = 4096;

// A run is written in this many steps and at this rate, unless more log waits to be sorted. At full speed, a
// sort would take a core from the transactions for a quarter of a second.
inline constexpr std::uint64_t kSortSteps = 64;
inline constexpr std::uint64_t kUnhurriedSortRate = 24 * kMiB;

// The most log in one piece of the tail in a bucket.
inline constexpr std::size_t kMaxPieceBytes = 16 * kMiB;
// A clean stop waits this long for uploads, and meanwhile uploads at the shorter interval.
inline constexpr std::chrono::seconds kStopUploadLimit{6};
inline constexpr std::chrono::milliseconds kStopUploadInterval{20};

inline constexpr std::chrono::seconds kMergeRetryDelay{5};
inline constexpr std::chrono::seconds kScrubRest{5};  // The pause between two scrubs of a folder.
inline constexpr std::chrono::milliseconds kRunRetryDelay{500};
inline constexpr std::chrono::milliseconds kUpkeepInterval{500};
// Only runs are scrubbed and trimmed. So log that has stayed unsorted for between one and two of these
// intervals becomes a run, however small.
inline constexpr std::chrono::minutes kLingeringInterval{10};

}  // namespace regrow::archiver
