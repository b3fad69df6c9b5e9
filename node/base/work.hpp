#pragma once

#include <memory>
#include <optional>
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

// Pages outside the pool. Copies share them; only the actor that was last sent them may touch them.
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
  std::uint64_t disk_bytes = 0;   // Of all log written or found since the process started.
  std::optional<Error> stalled;   // The log disk is full. The writer keeps trying.
  std::optional<Error> shortage;  // The log disk is full, and the batch took some of the reserve.
};

// The shipper.
struct ArchiveState {
  Lsn start;
  Lsn durable;
  std::optional<Error> problem;
  std::vector<std::string> disks;  // The archiver's.

  static Error silence() {
    return {Errc::unavailable,
            "the archiver does not answer; check that it runs (`regrow up` starts a local one)"};
  }
};

inline Error superseded() {
  return {Errc::wrong_identity,
          "another node has taken over this database, so this one stops. Its log and data file are of no "
          "more use: empty their folders"};
}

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
  std::vector<PageId> pages;  // Those that the rollback is likely to need next, in that order.
};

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

// The device.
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
  std::optional<PageRange> restoring;  // The claim of the background pass that it is for, if any.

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

// The device keeper.
struct DeviceReady {
  Generation generation;
  std::string path;
  bool is_direct = false;
};
struct ChangeDevices {
  Peer peer;
  std::uint64_t request = 0;
  std::optional<std::string> add_folder;  // None asks whether there is a spare to retire to.
};

// The control actor.
enum class DaemonRole : std::uint8_t { archiver, backupd };
struct Redirect {
  Peer peer;
  std::uint64_t request = 0;
  DaemonRole daemon = DaemonRole::archiver;
  std::string address;
};

// The replay workers.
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

// The log scanner, which only ARIES restore has. A request replaces the one before.
struct ScanLog {
  LsnRange lsns;
  Bytes cursor;
  friend bool operator==(const ScanLog&, const ScanLog&) = default;
};
struct LogChunk {
  ScanLog next;
  std::vector<LogRecord> records;  // Each page's are in LSN order. They point into the contents.
  std::vector<std::unique_ptr<const Bytes>> contents;
};
struct LogScanned {
  ScanLog request;
  Result<LogChunk> chunk;
};

// Checkpoints, and the log that they free.

struct SaveCheckpoint {
  std::shared_ptr<const Checkpoint> checkpoint;
};
struct CheckpointSaved {
  Status outcome;
};

struct TrimLog {
  Lsn keep_from;
};
struct LogTrimmed {
  std::uint64_t disk_bytes = 0;    // Of log given up since the process started.
  std::optional<Error> disk_full;  // No further log file can be made ready.
  Status outcome;
};

// Gathers in the engine until the storage actor hands it out.
struct Work {
  std::vector<Packet> replies;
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
  std::optional<Error> halt;
  std::vector<ChangeDevices> device_changes;
  std::vector<Redirect> redirects;
};

}  // namespace regrow::node
