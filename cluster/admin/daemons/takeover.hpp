#pragma once

#include "cluster/admin/folder/cluster.hpp"

// What `regrow up` tells its user about a takeover. Whether the takeover is safe, the node decides.
namespace regrow::cli {

// The cluster's database, with its current epoch at the archiver.
Result<Identity> database_to_take_over(const Cluster& cluster);

// What a takeover would keep, as lines of text. It changes nothing.
Result<std::string> describe_takeover(const Cluster& cluster);

// What the daemons report that casts doubt on a takeover's log. Empty if they hold every acknowledged commit
// of remote durability.
std::string why_commits_may_be_missing(const Cluster& cluster);

}  // namespace regrow::cli
