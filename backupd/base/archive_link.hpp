#pragma once

#include <map>
#include <optional>
#include <vector>

#include "common/io/ports.hpp"
#include "common/peers/archive.hpp"

namespace regrow::backupd {

// Where and how a daemon keeps its files.
struct StoreFacts {
  std::string url;  // The bucket's. Empty for a local folder.
  bool is_encrypted = false;
};

// What the archiver's last status said of one database.
struct ArchiveFacts {
  struct Uploaded {
    Lsn end;
    Epoch epoch;
  };

  Identity identity;
  std::vector<LsnRange> stretches;  // The unbroken ranges of log, oldest first. Never empty.
  std::uint64_t run_bytes = 0;
  Uploaded uploaded;  // What the archiver's bucket has. Zero without a bucket.

  Lsn end() const { return stretches.back().end; }
  bool covers(LsnRange lsns) const;
};

// Makes backupd's requests to the archiver, except those of a roll-forward, and remembers the archiver's
// newest status. Replies may come in any order, so a status never replaces the answer to a later poll.
// Maintenance owns the link, on the writer actor's thread, and the writer does the sending.
class ArchiveLink {
 public:
  // The reply to one request.
  struct Answer {
    std::uint64_t id = 0;
    bool is_status = false;
    Status outcome;
  };

  explicit ArchiveLink(Instant now) : last_heard_(now) {}

  // Each of these queues a request, and gives the request's id. The link never repeats a request by itself.
  std::uint64_t poll();
  std::uint64_t trim(Identity identity, Lsn lsn);
  // Given the id of an earlier drop, this repeats that request.
  std::uint64_t drop(DatabaseId clone, std::uint64_t id = 0);
  std::vector<Bytes> take_requests() { return std::exchange(requests_, {}); }

  Answer on_reply(const Bytes& message, Instant now);
  // Forgets all that the archiver has said, because another archiver has taken its place.
  void reset(Instant now);

  // As of the last status. Null if that lacked the database, or if there was none.
  const ArchiveFacts* find(DatabaseId database) const;
  // How the archiver keeps its files. That is unknown while the archiver has no database.
  const std::optional<StoreFacts>& store() const { return store_; }
  // A warning, if the archiver is known to keep its files in another place or with other encryption than
  // backupd.
  std::optional<std::string> store_mismatch(const StoreFacts& own) const;
  // The id of the poll that the last status answered, and when that status came.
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
