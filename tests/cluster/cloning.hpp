#pragma once

#include <map>

#include "tests/cluster/harness.hpp"

namespace regrow::test {

using Rows = std::map<Bytes, Bytes>;

Rows rows_of(client::Client node, const std::string& table = "t");

// A cluster that is cloned into folders beside its own. Destruction ends the clones' nodes too.
class Cloning : public TestCluster {
 public:
  Cloning() = default;
  Cloning(const Cloning&) = delete;
  Cloning& operator=(const Cloning&) = delete;
  ~Cloning();

  // Starts the source, with an empty table "t".
  client::Client serve(const Words& settings = {});

  // These name a cluster by its folder's name: "db" is the source.
  Finished run_on(const std::string& name, Words arguments);
  std::string must_run_on(const std::string& name, const Words& arguments);
  cli::Cluster cluster(const std::string& name) const;
  client::Client connect_to(const std::string& name) const { return must(cluster(name).connect()); }
  std::string id_of(const std::string& name) const;
  void kill_node(const std::string& name) const;

  // Gives standard output. Throws unless the command succeeds.
  std::string clone(const std::string& name, Words options = {});
  void drop(const std::string& name) { must_run({"clone", "drop", scratch(name)}); }
  std::size_t clone_count();
  // The sizes of the archiver's and backupd's files that bear this id.
  std::map<std::string, std::uintmax_t> stored_files(const std::string& id) const;
};

}  // namespace regrow::test
