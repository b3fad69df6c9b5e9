#pragma once

#include "cluster/admin/folder/cluster.hpp"

namespace regrow::cli {

// Why a daemon gave no status, and what to do. The daemon cannot say so itself, so this looks at its process,
// its folder and the end of its log, where those are on this host.
Problem absent_daemon(const Cluster& cluster, Role role, const Error& error);

}  // namespace regrow::cli
