#pragma once

#include "cluster/bench/measurement.hpp"
#include "cluster/bench/numbers.hpp"
#include "cluster/bench/trial.hpp"
#include "cluster/bench/workspace.hpp"

namespace regrow::bench {

// Runs one of PostgreSQL's trials through the program postgres/pg-peer. The references must outlive it.
class PostgresPeer {
 public:
  // The server's version, or an error that says what to install.
  static Result<std::string> version(const Workspace& workspace);

  // `transactions` come between the backup and the loss.
  PostgresPeer(const Options& options, const Workspace& workspace, const Trial& trial,
               std::uint64_t transactions);

  Status prepare() const;
  Status measure(Measurement& measurement) const;

 private:
  bool is_steady() const { return trial_.kind == Trial::Kind::postgres_steady; }
  std::vector<std::string> arguments() const;
  Status read_steady(const Numbers& report, Measurement& measurement) const;

  const Options& options_;
  const Trial& trial_;
  std::uint64_t transactions_;
  Site site_;
};

}  // namespace regrow::bench
