#include "node/server/device_lifecycle.hpp"

#include "common/telemetry/log.hpp"

namespace regrow::node {

DeviceLifecycle::DeviceLifecycle(Parts parts, const EngineStart& start) : parts_(std::move(parts)) {
  if (!start.device) {
    on_given_up(start.device.error().message);
    return;
  }
  // No checkpoint describes a spare that was opened just before the node stopped, so all of it counts as
  // missing.
  const bool is_described = start.state.generation == start.device->generation.value;
  if (const auto missing = is_described ? start.state.missing : all_pages(); !missing.empty()) {
    loss_cause_ = kUnfinishedRestore;
    loss_time_ = parts_.clock.utc;
    parts_.driver.begin(missing);
  }
  std::vector<PageId> stale = start.state.dirty_pages;
  std::erase_if(stale, [&](PageId page) { return parts_.restore.map().is_missing(page); });
  parts_.loader.set_stale(stale);
  on_opened(*start.device);
}

void DeviceLifecycle::on_opened(const DeviceReady& device) {
  REGROW_ASSERT(device.generation != Generation{});
  current_ = device;
  no_spare_.reset();
  parts_.restore.set_device(true);
  parts_.cleaner.search_again();
  parts_.checkpointer.set_device(device.generation);
}

void DeviceLifecycle::on_given_up(const std::string& cause) {
  // The operator needs to know which disk to replace.
  loss_cause_ = cause.find(current_.path) != std::string::npos ? cause : current_.path + ": " + cause;
  loss_time_ = parts_.clock.utc;
  log::error("the data file will be restored: {}", loss_cause_);
  current_ = {};
  may_leave_full_disk_ = false;
  // A backup that is under way runs to its end, and then finds that its device is gone.
  if (retirement_.stage != Retirement::Stage::backing_up) retirement_ = {};
  // Work that has not been handed out yet was meant for the old device too.
  parts_.work.reads.clear();
  parts_.work.writes.clear();
  parts_.work.sync_device = false;

  // The cleaner takes back its writes before the restore begins. The loader starts its reads again
  // afterwards, when their pages are missing.
  parts_.restore.set_device(false);
  parts_.cleaner.on_device_lost();
  parts_.driver.begin(all_pages());
  parts_.loader.on_device_lost();
  parts_.checkpointer.set_device({});
}

void DeviceLifecycle::on_no_spare(const Error& reason) {
  parts_.restore.note_no_spare();
  if (!std::exchange(no_spare_, reason)) log::error("{}; {}", reason.message, kAddDevice);
}

void DeviceLifecycle::retire() {
  using Stage = Retirement::Stage;
  if (std::exchange(retirement_.stage, Stage::backing_up) == Stage::backing_up) return;
  parts_.backups.create_in_background([this, generation = current_.generation](const Status& outcome) {
    retirement_ = {outcome ? Stage::backed_up : Stage::failed, parts_.clock,
                   outcome ? "" : outcome.error().message};
    if (generation != current_.generation) retirement_ = {};
  });
}

void DeviceLifecycle::on_second() {
  constexpr std::uint64_t kFailureShownTicks = ticks_in(std::chrono::minutes(10));
  const bool is_old = parts_.clock.ticks - retirement_.ended.ticks > kFailureShownTicks;
  if (retirement_.stage == Retirement::Stage::failed && is_old) retirement_ = {};
  parts_.driver.retry();
}

std::optional<std::string> DeviceLifecycle::take_cause_to_give_up() {
  if (retirement_.stage == Retirement::Stage::backed_up) return "it was retired";
  if (may_leave_full_disk_ && parts_.restore.is_disk_full() &&
      (parts_.restore.is_restoring() || parts_.is_protected()))
    return "its disk is full";
  const std::optional<Error> failure = parts_.driver.take_device_failure();
  return failure ? std::optional(failure->message) : std::nullopt;
}

}  // namespace regrow::node
