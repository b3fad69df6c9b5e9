#include "cluster/cli/command_line.hpp"

int main(int argc, char** argv) { return regrow::cli::run(argc, argv); }
