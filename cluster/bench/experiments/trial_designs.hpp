#pragma once

#include "cluster/bench/experiments/trial.hpp"

namespace regrow::bench {

// Makes the trials of one set-up. All experiments take their trials from here, so that equal trials get the
// same name and run only once.
class TrialDesigns {
 public:
  // `usual` is the set-up unless the options name one. The options must outlive this object.
  TrialDesigns(const Options& options, Setup usual)
      : options_(options), setup_(options.setup.value_or(usual)) {}

  Setup setup() const { return setup_; }

  // The basic trial: TPC-C through the loss of the data file. The functions below it each change one thing.
  Trial instant() const { return with_pool(options_.pool_percent); }
  Trial with_pool(int percent) const;
  Trial with_warehouses(int warehouses) const;
  Trial with_segments(std::string_view size) const;
  Trial baseline(std::string_view restore_mode, ArchiverMode archiver) const;
  Trial of_kind(Trial::Kind kind, std::string_view name) const;
  Trial kv(std::string_view name, KvMix mix) const;
  Trial control(int pool_percent) const;

  // These trials do not depend on the set-up.
  Trial with_runs(int runs) const;
  Trial archiving(ArchiverMode archiver) const;
  Trial in_memory(Trial::Kind kind, std::string_view system) const;
  Trial with_durability(std::string_view durability) const;

 private:
  Trial renamed(std::string_view name) const;

  const Options& options_;
  Setup setup_;
};

}  // namespace regrow::bench
