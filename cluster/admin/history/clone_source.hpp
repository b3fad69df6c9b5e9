#pragma once

#include "cluster/admin/folder/cluster.hpp"

// A clone's files name its source's folder: for the daemons' sockets, or for the user's key and the allow
// list. The source does not know where its clones are, so a clone must be told when that folder moves.
namespace regrow::cli {

// Stops the clone's node, and points its files at `source`, whose archiver must be up. With the source
// "none", the clone only forgets where its source was.
Status follow_source(const ClusterPaths& paths, const std::string& source,
                     std::optional<client::Duration> timeout);

}  // namespace regrow::cli
