#pragma once

#include <string>
#include <vector>

#include "cluster/admin/folder/cluster.hpp"
#include "common/config/bucket_url.hpp"

// `regrow up DIR --from URL`. From before its settings are saved until its node has a log, the file
// DIR/comeback.begun keeps any other start from creating an empty database there.
namespace regrow::cli {

// Refuses a URL that the assignments or a variable contradict.
Result<BucketUrl> parse_comeback_url(const std::string& url, const std::vector<std::string>& assignments);

// Refuses a folder that is another cluster's, and otherwise saves the assignments and store.url. The caller
// holds lock_cluster.
Result<Cluster> begin_comeback(const ClusterPaths& paths, const std::string& url,
                               std::vector<std::string> assignments, std::optional<client::Duration> timeout);

// Fails if a comeback has begun in this folder and not finished. Every start without --from asks this.
Status refuse_unfinished_comeback(const ClusterPaths& paths);

bool is_unfinished_comeback(const ClusterPaths& paths);
void note_comeback_finished(const ClusterPaths& paths);

// What the node is about to open, as lines of text. Fails if that is not from the bucket.
Result<std::string> describe_comeback(const Cluster& cluster);

}  // namespace regrow::cli
