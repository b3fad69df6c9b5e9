#pragma once

#include <string>
#include <string_view>

#include "cluster/admin/folder/cluster.hpp"

// For the commands that destroy data, and so work only in a folder that they have made.
namespace regrow::cli {

// Makes a folder that is named after the command, in `parent` or else among the temporary files. First it
// cleans up what killed commands have left there.
Result<std::string> make_temporary_folder(std::string_view command, const std::string& parent = "");

// Makes `wanted`, which must not exist, or else a temporary folder. Variables
// that override settings are unset, since they could name a real cluster's folders.
Result<std::string> make_scratch_folder(std::string_view command, const std::string& wanted);

// Kills the cluster's daemons, and removes its folder.
Status discard_cluster(const ClusterPaths& paths);

}  // namespace regrow::cli
