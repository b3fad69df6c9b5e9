#pragma once

#include <boost/test/unit_test.hpp>
#include <csignal>
#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/folder/free_ports.hpp"
#include "tests/cluster/harness.hpp"

namespace regrow::test {

// A cluster, and others in folders beside it: copies, clones, or itself after a move. Destruction ends the
// daemons of all.
struct Folders : TestCluster {
  ~Folders() {
    for (const std::string& other : others)
      static_cast<void>(cli::stop_cluster(cli::ClusterPaths(other), SIGKILL));
  }

  void fill(const Words& settings = {}) {
    up(settings);
    must_run({"table", "create", "t"});
    must_run({"put", "t", "k", "original"});
  }

  static Words on_ports() {
    Words settings;
    for (const Address& free : must(cli::pick_free_addresses(cli::kRoles.size())))
      settings.push_back(
          fmt::format("{}={}", cli::address_setting(cli::kRoles.at(settings.size())), free.text()));
    return settings;
  }

  std::string copy_to(const std::string& name) {
    BOOST_REQUIRE(start_program({"/usr/bin/env", "cp", "-a", folder(), scratch(name)}).wait().status == 0);
    return scratch(name);
  }

  Finished run_in(const std::string& other, Words arguments) {
    others.push_back(other);
    arguments.insert(arguments.begin(), {"regrow", "-c", other});
    return start_program(std::move(arguments)).wait();
  }

  std::string must_run_in(const std::string& other, const Words& arguments) {
    const Finished finished = run_in(other, arguments);
    BOOST_REQUIRE_MESSAGE(finished.status == 0, finished.errors);
    return finished.output;
  }

  static void expect_failure(const Finished& finished, const std::string& part) {
    BOOST_TEST((finished.status != 0 && contains(finished.errors, part)),
               part << " is not in: " << finished.errors);
  }

  Words others;
};

}  // namespace regrow::test
