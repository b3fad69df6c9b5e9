#include "node/actors/node.hpp"

int main(int argc, char** argv) {
  using regrow::Settings;
  const auto service = [](const Settings& all) -> const Settings::Service& { return all.node; };
  return regrow::run_daemon(
      argc, argv, {"regrow-node", "Regrow's database server", "node", service, regrow::node::start});
}
