#pragma once

#include <functional>
#include <memory>

#include "common/telemetry/report.hpp"
#include "common/wire/address.hpp"

namespace regrow::http {

// A daemon's HTTP endpoints. They only read, and ask for no key. The monitor serves on threads of its own,
// which share its ownership with the daemon, and its calls are safe from any thread.
//
//   /healthz       200 while the daemon starts or its main actor answers, and otherwise 503
//   /readyz        200 if the daemon can do its job, and otherwise 503 with the reason
//   /metrics       for Prometheus
//   /, /page.json  its status page, if it has one
class Monitor {
 public:
  using Source = std::function<void(const Reported&)>;

  // It serves until the process ends. With `is_private`, it answers only this process's user and root, on
  // this host.
  static Result<std::shared_ptr<Monitor>> start(const Address& address, bool is_private);
  virtual ~Monitor() = default;

  // Until this is called, the daemon counts as starting. `source` is called from any thread, to ask for a
  // report.
  virtual void set_source(Source source) = 0;
  virtual void set_stopping() = 0;
};

// Asks /readyz of the daemon on this host that serves at the address.
Status probe(const Address& address);

}  // namespace regrow::http
