#include "common/config/daemon_flags.hpp"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "common/wire/version.hpp"

namespace regrow {

DaemonFlags parse_daemon_flags(int argc, char** argv, const char* name, const char* description) {
  constexpr int kWrongUsage = 2;
  const std::string program = name;
  DaemonFlags flags;
  CLI::App app(description, program);
  app.add_option("-c,--config", flags.config, "The cluster's settings")->type_name("FILE");
  app.add_option("--set", flags.assignments,
                 "Overrides a setting, and any variable such as REGROW_NODE_BUFFER_POOL; may be repeated")
      ->type_name("KEY=VALUE")
      ->allow_extra_args(false);
  app.add_flag("--probe", flags.probe,
               "Only ask the running daemon's /readyz, and exit with 0 if it is ready");
  app.add_flag("--takeover", flags.takeover,
               program == "regrow-node"
                   ? "If the log folder is empty, open the database from the archiver and backupd alone"
                   : "If its folder is empty, take over what store.url holds from the cluster that wrote it");
  bool is_standby = false;
  if (program == "regrow-node") {
    app.add_flag("--standby", is_standby,
                 "If the log folder is empty, wait to take over when the serving node is lost")
        ->excludes("--takeover");
  } else {
    app.add_flag("--dry-run", flags.dry_run,
                 "With --takeover: only read the bucket, so that its cluster goes on")
        ->needs("--takeover");
    app.add_flag("--uses-bucket", flags.uses_bucket,
                 "Only exit with 0 if its folder belongs to a bucket, else 3");
  }
  app.set_version_flag("--version", version_text(program));
  app.footer(
      "Example:\n  " + program + " --config DIR/cluster.toml\n\n" +
      "It logs to standard error, and runs until SIGTERM or SIGINT. `regrow up DIR` starts a whole cluster.");
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    flags.exit_status = app.exit(error) == 0 ? 0 : kWrongUsage;
  }
  if (is_standby) flags.assignments.emplace_back("node.standby=true");
  return flags;
}

}  // namespace regrow
