#include "cluster/admin/folder/keys.hpp"
#include "cluster/cli/commands.hpp"
#include "cluster/terminal/console.hpp"
#include "common/wire/allow_list.hpp"
#include "common/wire/key_file.hpp"

namespace regrow::cli {
namespace {

void note_change(const Cluster& cluster) {
  note("Daemons that read {} follow within a second. Do the same on any other host.",
       cluster.settings.security.allow_list);
}

}  // namespace

Outcome init(const ClusterPaths& paths, const InitOptions& options) {
  REGROW_LET(database, init_cluster(paths, options));
  print_line("wrote {} and {}, for database {}", paths.config().string(), (paths.folder() / "keys").string(),
             format_database_id(database));
  if (options.hosts.front().empty()) {
    note("Start it with `regrow up {}`.", paths.location());
  } else {
    note(
        "Give each host cluster.toml, keys/allowed and its own key. Keep a copy of keys/node.key for a "
        "takeover.");
  }
  return Exit::done;
}

Outcome keygen(const KeyArguments& arguments) {
  const Result<KeyPair> key = create_key_file(arguments.file);
  if (!key)
    return fail(Errc::invalid_argument, "{}; name a new file in a folder that exists", key.error().message);
  print_line("{}", key->public_key.text());
  return Exit::done;
}

Outcome key_public(const KeyArguments& arguments) {
  REGROW_LET(key, load_key_file(arguments.file));
  print_line("{}", key.public_key.text());
  return Exit::done;
}

Outcome key_allow(const Cluster& cluster, const KeyArguments& arguments) {
  REGROW_TRY(check_key_name(arguments.name));
  REGROW_LET(key, parse_public_key(arguments.public_key));
  REGROW_LET(role, parse_role(arguments.role));
  Grant grant{arguments.name, role};
  std::vector<std::string> databases = arguments.databases;
  if (databases.empty()) databases.push_back(cluster.settings.node.database);
  if (databases.front().empty())
    return fail(Errc::invalid_argument, "node.database is not set, so give --database ID, or '*' for all");
  if (databases != std::vector<std::string>{"*"}) {
    for (const std::string& text : databases) {
      REGROW_LET(id, parse_database_id(text));
      grant.databases.push_back(id);
    }
  }
  REGROW_TRY(allow_key(cluster, key, grant));
  note_change(cluster);
  print_line("allowed {}", grant.name);
  return Exit::done;
}

Outcome key_revoke(const Cluster& cluster, const KeyArguments& arguments) {
  REGROW_TRY(revoke_key(cluster, arguments.name));
  note_change(cluster);
  print_line("revoked {}", arguments.name);
  return Exit::done;
}

Outcome key_list(const Cluster& cluster) {
  REGROW_LET(keys, list_keys(cluster));
  for (const std::string& line : keys.lines) print_line("{}", line);
  for (const Error& mistake : keys.mistakes) note("this line allows nothing: {}", mistake.message);
  return keys.mistakes.empty() ? Exit::done : Exit::negative;
}

}  // namespace regrow::cli
