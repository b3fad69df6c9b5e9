#include "node/actors/node.hpp"

int main(int argc, char** argv) {
  return regrow::run_daemon(argc, argv, "regrow-node", "Regrow's database server", regrow::node::start);
}
