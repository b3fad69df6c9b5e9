#pragma once

#include <random>

#include "tests/bucket/rig/bucket_cluster.hpp"
#include "tests/cluster/cloning.hpp"

namespace regrow::test {

// A cluster with a table "t", and a model of it.
struct BucketWithRows : BucketCluster {
  void serve(const Words& settings) {
    up(settings);
    must_run({"table", "create", "t"});
  }

  // Each is a commit, with a value that does not compress.
  void add_rows(int count, std::size_t value_bytes = 1000) {
    client::Client node = connect();
    for (int i = 0; i < count; ++i) {
      Bytes value(value_bytes, '\0');
      for (char& byte : value) byte = static_cast<char>(random());
      const auto row = rows.emplace(fmt::format("row-{:06}", rows.size()), std::move(value)).first;
      must(node.put("t", row->first, row->second));
    }
  }

  // Leaves some rows in a backup, some in runs after it, and some in the tail alone.
  void fill(Words settings) {
    settings.insert(settings.end(), {"archiver.run_size=64KiB", "archiver.merge=false"});
    serve(settings);
    add_rows(200);
    must_run({"backup", "create", "--from-node"});
    add_rows(200);
  }

  void expect_rows() const { BOOST_TEST((rows_of(connect()) == rows)); }

  void expect_comeback(const Words& settings) {
    lose_machine();
    must_run(from(settings));
    expect_rows();
  }

  Rows rows;
  std::mt19937 random{8};
};

// The command ends with this status, and says these words.
inline void expect_refusal(const Finished& finished, int status, std::string_view words) {
  BOOST_TEST((finished.status == status && contains(finished.errors, words)),
             "wanted " << status << " and \"" << words << "\", but got " << finished.status << ": "
                       << finished.output << finished.errors);
}

}  // namespace regrow::test
