#pragma once

#include <map>

#include "tests/cluster/tpcc_cluster.hpp"
#include "tests/s3/rig/fault_proxy.hpp"
#include "tests/s3/rig/minio.hpp"

namespace regrow::test {

// Programs that start from now on reach the server through the proxy.
struct ProxiedMinio {
  ProxiedMinio() { minio.use(proxy.endpoint()); }

  Minio minio;
  FaultProxy proxy{minio.port()};
};

// A cluster with a MinIO and a store key of its own. Nothing runs before `up`.
struct BucketCluster : ProxiedMinio, TpccCluster {
  using Objects = std::map<std::string, Bytes>;

  BucketCluster();

  static std::string url() { return Minio::url("db"); }
  std::string key_file() const { return scratch("store.key"); }
  // The settings for the bucket and the key, and more.
  Words encrypted(Words settings = {}) const;
  // The words of `regrow up --from`.
  static Words from(const Words& settings, const std::string& place = url());

  Finished status() { return run({"status", "--json"}); }
  std::string http(cli::Role role, const std::string& path) const;
  // The sum of the series that begin so: of one daemon, and of the archiver and backupd.
  double metric(cli::Role role, const std::string& start) const;
  double of_both(const std::string& start) const;
  // Until status shows all log and every backup as uploaded.
  void await_upload();
  // Kills the daemons, and deletes the cluster's folder.
  void lose_machine();

  // Those whose keys have this ending, past the proxy.
  std::vector<std::string> object_keys(std::string_view ending = "") const;
  Objects objects() const;
  void put_object(const std::string& key, const Bytes& bytes) const;
};

// The words of `regrow up`, with a small pool.
Words up_command(const Words& settings);

// Finds out how much of a TPC-C ledger status has promised, while clients append to it.
class LedgerWatch {
 public:
  LedgerWatch(BucketCluster& cluster, std::filesystem::path ledger)
      : cluster_(cluster), ledger_(std::move(ledger)) {}

  // Asks for the status once.
  void sample();
  // Until all that the ledger has now is promised.
  void await_promise();
  // Cuts off the rest, once the clients have ended.
  void keep_promised() const { std::filesystem::resize_file(ledger_, promised_bytes_); }

 private:
  BucketCluster& cluster_;
  std::filesystem::path ledger_;
  std::map<std::uint64_t, std::uintmax_t> bytes_at_lsn_;  // Those commits lie below that LSN.
  std::uintmax_t promised_bytes_ = 0;
};

}  // namespace regrow::test
