#pragma once

#include <memory>

#include "tests/unit/tpcc/tables.hpp"

namespace regrow::tpcc {

// Serves the client protocol from Tables, on a loopback port and a thread of its own. It runs one transaction
// at a time, and holds back the others' batches. Its functions are safe to call from any thread.
class ModelNode {
 public:
  explicit ModelNode(Tables tables = {});
  ~ModelNode();

  const std::string& address() const;
  Tables tables() const;
  void replace(Tables tables);

  // From now on every `period`th batch fails with `code` and rolls back. For commit_unknown it counts only
  // committing batches, and they do commit. A period of 0 ends the failures.
  void fail_every(int period, Errc code);

 private:
  class Server;
  std::unique_ptr<Server> server_;
};

}  // namespace regrow::tpcc
