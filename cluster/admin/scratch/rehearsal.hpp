#pragma once

#include <string>
#include <vector>

#include "cluster/admin/folder/cluster.hpp"

namespace regrow::cli {

// `regrow up DIR --from URL --dry-run`. Brings the database back in a temporary folder, with daemons that
// only read the bucket, and gives what came back as lines of text. DIR is not changed or made: it only lends
// its settings of the store.
Result<std::string> rehearse_comeback(const ClusterPaths& paths, const std::string& url,
                                      const std::vector<std::string>& assignments,
                                      std::optional<client::Duration> timeout);

}  // namespace regrow::cli
