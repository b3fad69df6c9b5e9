#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <variant>
#include <vector>

#include "common/format/commit_search.hpp"
#include "common/format/log_record.hpp"
#include "common/format/page.hpp"
#include "common/io/disk.hpp"
#include "common/net/network.hpp"
#include "node/base/checkpoint.hpp"

// What the engine asks of the actors around it, each followed by its answer. Nothing in a message points into
// the engine, so a late answer can do no harm.
namespace regrow::node {

// Counts the data files that a database has had.
using Generation = Id<struct GenerationTag, std::uint64_t>;

// Pages outside the pool. Copies of a buffer share its pages, and only the actor that was last sent the
// buffer may touch them.
class PageBuffer {
 public:
  PageBuffer() = default;
  explicit PageBuffer(std::size_t pages) : memory_(std::make_shared<AlignedBuffer>(pages * kPageBytes)) {}

  Page operator[](std::size_t index) const { return Page(memory_->data() + index * kPageBytes); }

 private:
  std::shared_ptr<AlignedBuffer> memory_;
};

struct PageVersion {
  PageId page;
  Lsn lsn;
};

// Names a client's request, so that its reply can be sent later and from elsewhere.
struct ReplyTo {
  Peer peer;
  std::uint64_t id = 0;
};

// The log writer.
struct LogBatch {
  Lsn start;
  std::shared_ptr<const Bytes> records;
  bool ship_now = false;  // A commit waits for the archiver.
  std::uint32_t page_count = 0;
  Lsn end() const { return start + records->size(); }
};
struct LogWritten {
  Lsn durable;
  // The disk space of all log that was written or found since the process started.
  std::uint64_t disk_bytes = 0;
  std::optional<Error> stalled;   // The log disk is full. The writer keeps trying.
  std::optional<Error> shortage;  // The log disk is full, and the batch used up a file that was made ready.
  std::optional<std::chrono::microseconds> took;  // To write and sync the batch.
};

// The shipper. The archive holds the log in [start, durable).
struct ArchiveState {
  Lsn start;
  Lsn durable;
  std::optional<Error> problem;
  std::vector<std::string> disks;  // The physical disks that hold the archive.

  // R15: the log below this has been on a second disk: the archiver's, or backupd's while it stood in. Only
  // commits and settling count that. All else needs the archive itself.
  Lsn copied = durable;
  bool is_standing_in = false;
  Lsn stand_in_from;  // The archiver has acknowledged the log below this, perhaps before the node started.
  std::optional<Error> stand_in_problem;
  bool is_read_only = false;  // The archiver's disk.

  static Error silence() {
    return {Errc::unavailable,
            "the archiver does not answer; check that it runs (`regrow up` starts a local one)"};
  }
};

// The log readers.
struct ReadLog {
  Lsn record;
  LsnRange window;
  PageId page;  // The archive finds a record by its page.
};
struct LogRead {
  Lsn record;
  Lsn start;
  Result<Bytes> bytes;
  std::vector<PageId> pages;  // The pages that the rollback is likely to need next, in that order.
};

// Redoes one page from the node's own log.
struct RollForward {
  PageVersion wanted;
  PageBuffer buffer;  // The page as the device has it, or with LSN 0.
  bool urgent = false;
};
struct RolledForward {
  PageVersion wanted;
  PageBuffer buffer;
  Result<Lsn> first_applied;
};

// One step of settling.
struct SearchCommits {
  std::uint64_t step = 0;
  CommitSearch search;
};
struct CommitsSearched {
  std::uint64_t step = 0;
  Result<CommitsFound> found;
};

// The device. A sealed page has a valid checksum.
enum class PageHealth : std::uint8_t { sealed, bad, past_end };

struct ReadPages {
  std::vector<PageVersion> wanted;
  bool verify_only = false;
};
struct PagesRead {
  ReadPages request;
  PageBuffer buffer;
  std::vector<PageHealth> health;
};

struct WritePages {
  struct Extent {
    PageRange pages;
    std::size_t first_in_buffer = 0;
  };
  PageBuffer buffer;
  std::vector<Extent> extents;
  // The range of restore's background pass that this write is for, if any.
  std::optional<PageRange> restoring;

  // Pages are added in ascending order.
  void add(PageId page, std::size_t in_buffer) {
    if (extents.empty() || extents.back().pages.end != page) extents.push_back({{page, page}, in_buffer});
    ++extents.back().pages.end;
  }
};
struct PagesWritten {
  WritePages request;
  bool disk_full = false;
};

struct SyncDevice {};
struct DeviceSynced {};

// The device opener.
struct DeviceReady {
  Generation generation;
  std::string path;
  bool is_direct = false;
};
struct ChangeDevices {
  ReplyTo reply_to;
  // Without a folder, the request asks whether there is a spare to retire to.
  std::optional<std::string> add_folder;
};

// The control actor.
enum class DaemonRole : std::uint8_t { archiver, backupd };
struct Redirect {
  ReplyTo reply_to;
  DaemonRole daemon = DaemonRole::archiver;
  std::string address;
};

// The lease actor. It answers with a LeaseState.
struct WantLeases {
  bool is_wanted = false;
  std::uint64_t order = 0;  // Counts up.
};
// Stops all gated answers, and then tells both daemons that the lease is over.
struct ReleaseLease {
  std::chrono::milliseconds grace{};  // For a restart: no standby takes over by itself for this long.
  std::string successor;              // The standby that is to go first, if any.
};
// Asks for a lease again after a ReleaseLease.
struct ResumeLease {};
using LeaseOrder = std::variant<WantLeases, ReleaseLease, ResumeLease>;

// The replay workers. They rebuild pages from backup, archive and the node's log, with every record below
// `target`. A rebuild is urgent if a load into the pool waits for it.
struct Rebuild {
  PageRange pages;
  Lsn target;
  std::optional<Lsn> backup_min_lsn;  // If known, the archive is asked at the same time as the backup.
  bool urgent = false;
};
struct Rebuilt {
  Rebuild request;
  Result<PageBuffer> buffer;
  Lsn covered;  // The pages have every record below this.
};

// The log scanner, for a baseline that replays the archive in LSN order. A request replaces the one before.
struct ScanLog {
  LsnRange lsns;
  Bytes cursor;
  friend bool operator==(const ScanLog&, const ScanLog&) = default;
};
struct LogChunk {
  ScanLog next;
  std::vector<LogRecord> records;  // Each page's records are in LSN order. They point into `contents`.
  std::vector<std::unique_ptr<const Bytes>> contents;
};
struct LogScanned {
  ScanLog request;
  Result<LogChunk> chunk;
};

// Checkpoints, and the log that they free.

struct SaveCheckpoint {
  std::shared_ptr<const Checkpoint> checkpoint;
  Lsn archived;  // ControlState::archived
};
struct CheckpointSaved {
  Status outcome;
};

struct TrimLog {
  Lsn keep_from;
};
struct LogTrimmed {
  std::uint64_t disk_bytes = 0;    // The disk space of all log that was given up since the process started.
  std::optional<Error> disk_full;  // No further log file can be made ready.
  Status outcome;
};

// The engine's output. Its parts add to this, and each Engine::advance passes it to the storage actor to hand
// out.
struct Work {
  // Adds the page to the last read, if that has room. Each read goes to one worker, so scattered pages are
  // spread over several reads, and only adjacent pages make a long read.
  void add_read(PageVersion page, std::size_t most_adjacent = kMostScatteredReads) {
    const auto* last = reads.empty() || reads.back().verify_only ? nullptr : &reads.back().wanted;
    const bool is_adjacent = last != nullptr && last->back().page + 1 == page.page;
    if (last == nullptr || last->size() >= (is_adjacent ? most_adjacent : kMostScatteredReads))
      reads.emplace_back();
    reads.back().wanted.push_back(page);
  }
  static constexpr std::size_t kMostScatteredReads = 8;
  std::vector<Packet> replies;  // These leave only while the node holds its lease (R14).
  // Answers that say nothing about rows or commits, and that an operator needs from a node without a lease.
  std::vector<Packet> ungated_replies;
  std::vector<LeaseOrder> lease_orders;
  std::vector<Bytes> to_backupd;
  std::vector<Bytes> to_archiver;
  std::optional<LogBatch> log_batch;
  std::vector<ReadLog> log_reads;
  std::vector<RollForward> roll_forwards;
  std::optional<SearchCommits> commit_search;
  std::vector<ReadPages> reads;
  std::vector<WritePages> writes;
  bool sync_device = false;
  std::vector<Rebuild> rebuilds;
  std::optional<ScanLog> log_scan;
  std::optional<SaveCheckpoint> checkpoint;
  std::optional<TrimLog> trim;
  bool is_replaced = false;  // backupd has refused the node's epoch (R11).
  std::vector<ChangeDevices> device_changes;
  std::vector<Redirect> redirects;
};

}  // namespace regrow::node
