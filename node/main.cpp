#include "common/config/memory_limits.hpp"
#include "node/actors/node.hpp"

int main(int argc, char** argv) {
  using regrow::Settings;
  static const regrow::Relaunch relaunch = regrow::relaunch_by_exec(argv);
  const auto start = [](const Settings& settings, regrow::Ports& ports, regrow::ActorRuntime& runtime) {
    return regrow::check_buffer_pool(regrow::find_memory_limits(), settings.node.buffer_pool).and_then([&] {
      return regrow::node::launch(settings, ports, runtime, relaunch);
    });
  };
  return regrow::run_daemon(argc, argv, {"regrow-node", "Regrow's database server", "node", start});
}
