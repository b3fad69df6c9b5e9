#pragma once

#include "cluster/admin/folder/cluster.hpp"

// What a cluster's folder holds for each standby: a line in cluster.standbys, the folder standby/NAME, and
// with keys also keys/node-NAME.key and a line in the allow list. The caller holds the cluster's lock.
namespace regrow::cli {

// Makes all of that, and starts nothing. With a `host`, as HOST[:PORT], the standby is to run there, and its
// folder here holds only the variables that it needs.
Result<client::ListedStandby> write_standby(const Cluster& cluster, const std::string& name,
                                            const std::string& host);
// The file with those variables, in the form of systemd's EnvironmentFile.
std::filesystem::path standby_variables_file(const ClusterPaths& paths, const std::string& name);

// Whether the standby's folder has a log that its node has not set aside, or has marked as one to keep. Such
// a log may hold commits that no daemon has.
bool holds_live_log(const ClusterPaths& paths, const std::string& name);

// Removes a standby that does not run. Its folder stays if it holds a live log.
Status remove_standby(const Cluster& cluster, const std::string& name);

// Gives new addresses to the local standbys whose addresses are taken, or are another folder's. A copy of a
// folder also forgets the standbys on other hosts, which are its original's.
Status readdress_standbys(const ClusterPaths& paths, bool is_copy);

}  // namespace regrow::cli
