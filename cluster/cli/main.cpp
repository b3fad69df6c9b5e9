#include "cluster/admin/scratch/cleanup_guard.hpp"
#include "cluster/cli/command_line.hpp"

int main(int argc, char** argv) {
  if (argc == 2 && argv[1] == regrow::cli::kCleanupFlag) return regrow::cli::run_cleanup_process();
  return regrow::cli::run(argc, argv);
}
