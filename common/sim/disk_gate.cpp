#include "common/sim/disk_gate.hpp"

namespace regrow::sim {
namespace {

Failure refusal(Errc code, std::string_view path) {
  if (code == Errc::io) return fail(code, "cannot use {}: Input/output error", path);
  return fail(code, "cannot write {}: No space left on device", path);
}

}  // namespace

Status DiskGate::consult(std::uint64_t life, DiskCall& call) const {
  if (monitor != nullptr && is_alive(life)) monitor->before(call);
  if (call.error) return refusal(*call.error, call.path);
  return {};
}

Status DiskGate::admit(std::uint64_t life, Access access, const std::string& path) const {
  if (!is_alive(life)) return fail(Errc::io, "cannot use {}: the process has died", path);
  if (is_read_only && access != Access::read)
    return fail(Errc::io, "cannot write to {}: Read-only file system", path);
  for (const auto& [prefix, code] : faults) {
    if (!path.starts_with(prefix)) continue;
    if (code == Errc::io || access == Access::change_needing_space) return refusal(code, path);
  }
  return {};
}

Status DiskGate::count_change(const std::string& path) {
  record(path);
  if (++operations_ != cut_at_) return {};
  power_is_cut_ = true;
  frozen_ = true;
  if (on_power_cut) on_power_cut();
  return fail(Errc::io, "cannot write {}: the power has gone", path);
}

void DiskGate::begin_next_life() {
  ++life_;
  frozen_ = false;
  power_is_cut_ = false;
}

}  // namespace regrow::sim
