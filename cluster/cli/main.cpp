#include <unistd.h>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/scratch/cleanup_guard.hpp"
#include "cluster/cli/command_line.hpp"

namespace regrow::cli {
namespace {

// Replaces this process with regrow-bench, which parses the same arguments again. The pid stays the same, so
// signals and the exit status need no forwarding.
Outcome become_bench_program(char** argv) {
  const std::string program = own_program_folder() / "regrow-bench";
  // Under this name, regrow-bench expects the whole command line, with the word "bench".
  argv[0] = const_cast<char*>("regrow");
  execv(program.c_str(), argv);
  if (errno != ENOENT) return posix::failure("run", program);
  return fail(Errc::unavailable,
              "{} is missing; install Regrow's package, or in a clone run `scripts/build regrow-bench`",
              program);
}

}  // namespace
}  // namespace regrow::cli

int main(int argc, char** argv) {
  if (argc == 2 && argv[1] == regrow::cli::kCleanupFlag) return regrow::cli::run_cleanup_process();
  return regrow::cli::run(argc, argv,
                          [argv](const auto&) { return regrow::cli::become_bench_program(argv); });
}
