#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>

#include "common/base/bytes.hpp"

namespace regrow::client {

using Duration = std::chrono::milliseconds;

// As a timeout: wait for as long as the daemon is alive.
inline constexpr Duration kNoTimeout = Duration::max();

// Where a commit must be before it is acknowledged.
enum class Durability : std::uint8_t {
  cluster_default,
  local,   // On the node's log disk.
  remote,  // On the archiver's disk too, or on backupd's while it stands in.
};

// What happens to a transaction after a batch.
enum class Ending : std::uint8_t { keep_open, commit, rollback };

// For a whole connection.
struct Options {
  // How long a request may take, unless it says otherwise.
  Duration timeout = std::chrono::seconds(30);

  // How long a request is held back while there is no connection, within its timeout. It then fails with
  // Errc::unavailable, and was never sent.
  Duration connect_timeout = std::chrono::seconds(10);

  // The caller's secret key, from `regrow keygen`. An address of the form tcp://KEY@HOST:PORT needs one.
  std::string key_file;

  // The id of the database that a node must serve. If empty, that of the first node that answers.
  std::string database;
  // The folder that the node at the first address, and each local standby, must run from: see
  // common/config/home.hpp. Empty for any.
  std::string home;
  // A file that lists further nodes, and that is read again while the connection lasts: see standby_list.hpp.
  std::string standbys_file;

  // Whether a transaction that meets one of the node's limits is run again until its timeout. That suits a
  // program. A person who typed a command would rather be told at once.
  bool retries_busy = false;

  // Of each commit, unless its request says otherwise.
  Durability durability = Durability::cluster_default;
};

// For one request.
struct RequestOptions {
  // These options, with the timeout and the durability of `defaults` where they give none.
  RequestOptions or_else(const RequestOptions& defaults) const {
    return {timeout ? timeout : defaults.timeout,
            durability != Durability::cluster_default ? durability : defaults.durability, token};
  }

  std::optional<Duration> timeout;

  // The durability and the token count only for a batch that commits.
  Durability durability = Durability::cluster_default;
  ByteView token;  // Up to 32 bytes, stored in the commit record. Copied by the call that takes it.
};

}  // namespace regrow::client
