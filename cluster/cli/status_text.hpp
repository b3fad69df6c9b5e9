#pragma once

#include "cluster/admin/daemons/cluster_status.hpp"

// The status, as text for people.
namespace regrow::cli {

std::string status_text(const ClusterStatus& status);

// "idle", "running" or "waiting".
std::string_view state_name(client::RestoreState state);

// The states of `cells` evenly spaced segments. They are samples, not averages: misses are scattered, so
// averages would show every cell as half done for most of a restore.
std::vector<client::SegmentState> scale_segment_map(const std::vector<client::SegmentState>& map,
                                                    std::size_t cells);
// One character for each cell, as kSegmentLegend explains.
std::string segment_map_text(const std::vector<client::SegmentState>& map, std::size_t cells);
inline constexpr std::string_view kSegmentLegend =
    ". missing  ~ restoring  = restored in the background  # on demand";

}  // namespace regrow::cli
