#pragma once

#include "cluster/bench/trial.hpp"

namespace regrow::bench {

// Makes the trials of one set-up, so that each has one name wherever it is used.
class TrialDesigns {
 public:
  // The options must outlive it. Their set-up goes before `usual`.
  TrialDesigns(const Options& options, Setup usual)
      : options_(options), setup_(options.setup.value_or(usual)) {}

  Setup setup() const { return setup_; }

  // TPC-C through the loss of the data file. The next six differ from it in one way each.
  Trial instant() const { return with_pool(options_.pool_percent); }
  Trial with_pool(int percent) const;
  Trial with_warehouses(int warehouses) const;
  Trial with_segments(std::string_view size) const;
  Trial baseline(std::string_view restore_mode, ArchiverMode archiver) const;
  Trial of_kind(Trial::Kind kind, std::string_view name) const;
  Trial kv(std::string_view name, KvMix mix) const;

  // These three are the same in both set-ups.
  Trial with_runs(int runs) const;
  Trial archiving(ArchiverMode archiver) const;
  Trial in_memory(Trial::Kind kind, std::string_view system) const;

 private:
  Trial renamed(std::string_view name) const;

  const Options& options_;
  Setup setup_;
};

}  // namespace regrow::bench
