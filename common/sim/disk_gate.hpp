#pragma once

#include <functional>
#include <map>
#include <string>

#include "common/base/error.hpp"
#include "common/sim/disk_monitor.hpp"
#include "common/sim/random.hpp"
#include "common/sim/trace.hpp"

namespace regrow::sim {

// Decides whether a call on a MemoryDisk goes through, or meets a fault, a power cut or a dead process. The
// disk shares it with its open files and maps.
class DiskGate {
 public:
  enum class Access { read, change, change_needing_space };

  DiskGate(std::uint64_t seed, Trace* trace) : random_(seed), trace_(trace) {}

  // Counts the deaths of the disk's process. A handle works only in the life that opened it.
  std::uint64_t life() const { return life_; }
  bool is_alive(std::uint64_t life) const { return life == life_ && !frozen_; }

  // Runs `effect` if the call is allowed. The call at which the power goes runs too, and then fails.
  template <class Effect>
  Status pass(std::uint64_t life, Access access, const std::string& path, Effect effect) {
    REGROW_TRY(admit(life, access, path));
    Status outcome = effect();
    if (access != Access::read) REGROW_TRY(count_change(path));
    return outcome;
  }
  // As above, but the monitor may spoil the call first, and is told of it afterwards.
  template <class Effect>
  Status pass(std::uint64_t life, Access access, DiskCall& call, Effect effect) {
    Status outcome = consult(life, call);
    if (outcome) outcome = pass(life, access, std::string(call.path), effect);
    if (monitor != nullptr && is_alive(life)) monitor->after(call, outcome.has_value());
    return outcome;
  }
  Status consult(std::uint64_t life, DiskCall& call) const;
  Status admit(std::uint64_t life, Access access, const std::string& path) const;
  // For a sync or a commit: whether the power goes during it, and before it has reached the medium.
  bool loses_next_change() { return cut_at_ == operations_ + 1 && random_.one_in(2); }

  template <class T>
  void record(const T& fact) {
    if (trace_ != nullptr) trace_->add(fact);
  }

  void freeze() { frozen_ = true; }
  void begin_next_life();
  void cut_power_at(std::uint64_t nth) { cut_at_ = nth == 0 ? 0 : operations_ + nth; }
  bool power_is_cut() const { return power_is_cut_; }
  std::uint64_t operations() const { return operations_; }

  std::map<std::string, Errc> faults;  // By path prefix.
  bool is_read_only = false;
  std::function<void()> on_power_cut;
  DiskMonitor* monitor = nullptr;

 private:
  Status count_change(const std::string& path);

  Random random_;
  Trace* trace_;
  std::uint64_t life_ = 0;
  std::uint64_t operations_ = 0;
  std::uint64_t cut_at_ = 0;
  bool frozen_ = false;
  bool power_is_cut_ = false;
};

}  // namespace regrow::sim
