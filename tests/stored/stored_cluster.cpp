#include "tests/stored/stored_cluster.hpp"

#include <csignal>

#include "cluster/admin/daemons/local_cluster.hpp"

namespace regrow::test {

StoredCluster::~StoredCluster() {
  static_cast<void>(cli::stop_cluster(cli::ClusterPaths(scratch("clone")), SIGKILL));
}

std::filesystem::path StoredCluster::archive(const std::string& version, const std::string& name) {
  return std::filesystem::path(REGROW_STORED_DIR) / version / (name + ".tar.gz");
}

void StoredCluster::tar(Words arguments) {
  arguments.insert(arguments.begin(), {"/usr/bin/env", "tar", "--directory", scratch("")});
  const Finished finished = start_program(std::move(arguments)).wait();
  if (finished.status != 0) throw std::runtime_error(finished.errors);
}

void StoredCluster::run_on_clone(Words arguments) {
  arguments.insert(arguments.begin(), {"regrow", "-c", scratch("clone")});
  const Finished finished = start_program(std::move(arguments)).wait();
  if (finished.status != 0) throw std::runtime_error(finished.errors);
}

client::Client StoredCluster::connect_to_clone() const {
  return must(must(cli::Cluster::open(cli::ClusterPaths(scratch("clone")))).connect());
}

}  // namespace regrow::test
