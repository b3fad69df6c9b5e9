#pragma once

#include <map>
#include <optional>
#include <vector>

#include "common/io/ports.hpp"
#include "common/peers/archive.hpp"

namespace regrow::backupd {

// Where and how a daemon keeps its files.
struct StoreFacts {
  std::string url;  // Empty for a folder.
  bool is_encrypted = false;
};

// What the archiver said of one database.
struct ArchiveFacts {
  struct Uploaded {
    Lsn end;
    Epoch epoch;
  };

  Identity identity;
  std::vector<LsnRange> stretches;  // Of unbroken log, oldest first. At least one.
  std::uint64_t run_bytes = 0;
  Uploaded uploaded;  // To its bucket, if it has one.

  Lsn end() const { return stretches.back().end; }
  bool covers(LsnRange lsns) const;
};

// backupd's talk with the archiver, but for roll-forward's.
class ArchiveLink {
 public:
  struct Answer {
    std::uint64_t id = 0;
    bool is_status = false;
    Status outcome;
  };

  explicit ArchiveLink(Instant now) : last_heard_(now) {}

  // Each gives its request's id. None is sent again by itself.
  std::uint64_t poll();
  std::uint64_t trim(Identity identity, Lsn lsn);
  // With the id of an earlier one, it repeats that.
  std::uint64_t drop(DatabaseId clone, std::uint64_t id = 0);
  std::vector<Bytes> take_requests() { return std::exchange(requests_, {}); }

  Answer on_reply(const Bytes& message, Instant now);
  // Forgets all that the last archiver said.
  void reset(Instant now);

  // As of the last status. Null if that lacked the database, or if there was none.
  const ArchiveFacts* find(DatabaseId database) const;
  // Unknown while it has no database.
  const std::optional<StoreFacts>& store() const { return store_; }
  // A sentence if that is known to differ from backupd's own.
  std::optional<std::string> store_mismatch(const StoreFacts& own) const;
  // The id of that status, and when it came.
  std::uint64_t status_id() const { return status_id_; }
  Instant last_heard() const { return last_heard_; }
  std::uint64_t last_request() const { return last_id_; }

 private:
  std::uint64_t send(std::uint64_t id, Identity identity, archiver::Request::Body body);

  std::vector<Bytes> requests_;
  std::uint64_t last_id_ = 0;
  std::uint64_t status_id_ = 0;
  Instant last_heard_;
  std::map<DatabaseId, ArchiveFacts> archives_;
  std::optional<StoreFacts> store_;
};

}  // namespace regrow::backupd
