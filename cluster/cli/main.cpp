#include "cluster/admin/janitor.hpp"
#include "cluster/cli/command_line.hpp"

int main(int argc, char** argv) {
  if (argc == 2 && argv[1] == regrow::cli::kJanitorFlag) return regrow::cli::run_janitor();
  return regrow::cli::run(argc, argv);
}
