#include "cluster/cli/past_source.hpp"

#include <algorithm>

#include "cluster/cli/clones.hpp"
#include "cluster/cli/console.hpp"
#include "cluster/cli/point.hpp"
#include "cluster/cli/scratch_folder.hpp"

namespace regrow::cli {
namespace {

constexpr std::uint64_t kLargestPool = 128 * kMiB;

Result<Cluster> open_clone(const Cluster& cluster, const ClusterPaths& paths, std::string_view table) {
  REGROW_LET(record, read_clone_record(paths));
  REGROW_LET(past, Past::open(cluster));
  REGROW_LET(clones, find_clones(cluster));
  if (!descends(clones, record.database, past.database())) {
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

Outcome read_past(const Cluster& cluster, const PastSource& source, std::string_view command,
                  std::string_view table, const std::function<Outcome(const Cluster& clone)>& read) {
  if (source.from) return open_clone(cluster, ClusterPaths(*source.from), table).and_then(read);

  REGROW_LET(wanted, source.at ? parse_point(*source.at, now_us()) : client::Point());
  REGROW_TRY(cluster.probe(Role::node, cluster.client_options()));
  REGROW_LET(past, Past::open(cluster));
  REGROW_LET(point, past.choose(wanted));
  note("reading {} as of {}", one_line(table), describe_point(point));

  // From here on there is something to clean up.
  catch_interrupts();
  const bool is_scratch = source.folder.empty();
  REGROW_LET(folder, is_scratch ? make_scratch_folder(command, "") : source.folder);
  const ClusterPaths paths(folder);
  const std::uint64_t pool = std::min(cluster.settings.node.buffer_pool, kLargestPool);
  const Result<Cluster> clone = create_clone(
      past, point, paths, {{"node.buffer_pool=" + format_size(pool), "node.durability=local"}, true});
  Outcome outcome = clone.and_then(read);
  const Status dropped = clone ? drop_clone(paths, cluster.timeout) : Status();
  std::error_code still_in_use;
  if (is_scratch) std::filesystem::remove(folder, still_in_use);
  if (dropped) return outcome;
  if (!outcome) note("regrow: {}", outcome.error().message);
  return fail(dropped.error().code, "the temporary clone is left: {}. Free it with `regrow clone drop {}`",
              dropped.error().message, folder);
}

}  // namespace regrow::cli
