#include "tests/cluster/cloning.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <csignal>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/history/clones.hpp"
#include "common/wire/access.hpp"

namespace regrow::test {
namespace fs = std::filesystem;

Rows rows_of(client::Client node, const std::string& table) {
  Rows rows;
  client::Scan scan = node.scan(table);
  for (const client::Row& row : scan) rows.emplace(row.key, row.value);
  must(Status(scan.status()));
  return rows;
}

Cloning::~Cloning() {
  for (const auto& [id, paths] : cli::running_clones()) {
    if (paths.location().starts_with(scratch(""))) static_cast<void>(cli::stop_cluster(paths, SIGKILL));
  }
}

client::Client Cloning::serve(const Words& settings) {
  up(settings);
  must_run({"table", "create", "t"});
  return connect_to("db");
}

Finished Cloning::run_on(const std::string& name, Words arguments) {
  arguments.insert(arguments.begin(), {"regrow", "-c", scratch(name)});
  return start_program(std::move(arguments)).wait();
}

std::string Cloning::must_run_on(const std::string& name, const Words& arguments) {
  const Finished finished = run_on(name, arguments);
  if (finished.status == 0) return finished.output;
  throw std::runtime_error(fmt::format("`regrow -c {} {}` ended with {}: {}{}", name,
                                       fmt::join(arguments, " "), finished.status, finished.output,
                                       finished.errors));
}

cli::Cluster Cloning::cluster(const std::string& name) const {
  return must(cli::Cluster::open(cli::ClusterPaths(scratch(name))));
}

std::string Cloning::id_of(const std::string& name) const {
  return format_database_id(must(connect_to(name).status()).identity.database);
}

void Cloning::kill_node(const std::string& name) const {
  std::optional<cli::Process> node = cli::ClusterPaths(scratch(name)).find_daemon(cli::Role::node);
  if (!node) return;
  must(node->signal(SIGKILL));
  wait_until("the node is dead", [&] { return !node->running(); });
}

std::string Cloning::clone(const std::string& name, Words options) {
  options.insert(options.begin(), {"clone", scratch(name)});
  return must_run(options);
}

std::size_t Cloning::clone_count() {
  const std::string list = must_run({"clone", "list"});
  return std::count(list.begin(), list.end(), '\n') - 1;
}

std::map<std::string, std::uintmax_t> Cloning::stored_files(const std::string& id) const {
  std::map<std::string, std::uintmax_t> files;
  for (const std::string& folder : {settings().archiver.dir, settings().backup.dir}) {
    for (const fs::directory_entry& entry : fs::recursive_directory_iterator(folder)) {
      std::error_code gone;
      if (contains(entry.path().string(), id)) files[entry.path()] = entry.file_size(gone);
    }
  }
  return files;
}

}  // namespace regrow::test
