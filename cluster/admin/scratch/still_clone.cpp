#include "cluster/admin/scratch/still_clone.hpp"

#include <algorithm>

#include "cluster/admin/history/clones.hpp"
#include "cluster/admin/history/point.hpp"
#include "cluster/admin/scratch/cleanup_guard.hpp"
#include "cluster/admin/scratch/scratch_folder.hpp"
#include "cluster/terminal/console.hpp"

namespace regrow::cli {
namespace {

constexpr std::uint64_t kLargestPool = 128 * kMiB;

Result<Cluster> open_clone(const Cluster& cluster, const ClusterPaths& paths, std::string_view table) {
  REGROW_LET(record, read_clone_record(paths));
  REGROW_LET(timeline, Timeline::open(cluster));
  REGROW_LET(clones, find_clones(cluster));
  if (!descends(clones, record.database, timeline.database())) {
    return fail(Errc::invalid_argument, "{} is not a clone of this database; see `regrow clone list`",
                paths.location());
  }
  REGROW_LET(daemons, connect_to_daemons(cluster));
  const auto point = daemons.locate({record.origin.parent}, {record.origin.fork_lsn});
  note("reading {} as of {}, with what the clone has written since", one_line(table),
       point ? describe_point(*point) : fmt::format("LSN {}", record.origin.fork_lsn.value));
  REGROW_LET(clone, Cluster::open(paths, cluster.timeout));
  if (const Status serves = clone.probe(Role::node, clone.client_options()); !serves)
    return with_context(clone.with_advice(serves.error()), "the clone");
  return std::move(clone);
}

}  // namespace

Outcome read_still_clone(const Cluster& cluster, const CloneChoice& source, std::string_view command,
                         std::string_view table, const std::function<Outcome(const Cluster& clone)>& read) {
  if (source.from) return open_clone(cluster, ClusterPaths(*source.from), table).and_then(read);

  REGROW_LET(wanted, source.at ? parse_point(*source.at, now_us()) : client::Point());
  REGROW_TRY(cluster.probe(Role::node, cluster.client_options()));
  REGROW_LET(timeline, Timeline::open(cluster));
  timeline.require_node();
  REGROW_LET(point, timeline.choose(wanted));
  note("reading {} as of {}", one_line(table), describe_point(point));

  // From here on there is something to clean up.
  catch_interrupts();
  std::error_code ignored;
  const bool made_parent =
      !source.folder.empty() && std::filesystem::create_directories(source.folder, ignored);
  REGROW_LET(folder, make_temporary_folder(command, source.folder));
  REGROW_LET(guard, CleanupGuard::start(folder, {folder}));
  const std::uint64_t pool = std::min(cluster.settings.node.buffer_pool, kLargestPool);
  const CloneOptions options{{"node.buffer_pool=" + format_size(pool), "node.durability=local"}, true};
  Outcome outcome = create_clone(timeline, point, ClusterPaths(folder + "/clone"), options).and_then(read);
  const Status cleaned = guard->clean_up();
  if (made_parent) try_remove(source.folder);
  if (cleaned) return outcome;
  if (!outcome) note("regrow: {}", outcome.error().message);
  return with_context(cleaned.error(), "the temporary clone is left");
}

}  // namespace regrow::cli
