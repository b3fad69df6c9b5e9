#pragma once

// tests/stored/VERSION/ has two clusters as the release of that format version left them when it was killed.
// They never change. Each archive has:
//
//   db/        the cluster, with a transaction open, and a clone whose own folder is gone
//   expected/  the rows of table "t", as KEY<tab>VALUE lines: `end`, at the mark `marked`, and in the `clone`
//   clone.id
//
// bucket.tar.gz is encrypted with its store.key, and its outbox is not empty. It also has objects/, the
// bucket, and expected/uploaded.

#include "tests/bucket/rig/bucket_cluster.hpp"
#include "tests/cluster/cloning.hpp"

namespace regrow::test {

struct StoredCluster : BucketCluster {
  ~StoredCluster();

  static std::filesystem::path archive(const std::string& version, const std::string& name);
  void tar(Words arguments);
  // Runs `regrow` on the clone's folder, and throws unless it succeeds.
  void run_on_clone(Words arguments);
  client::Client connect_to_clone() const;
};

}  // namespace regrow::test
