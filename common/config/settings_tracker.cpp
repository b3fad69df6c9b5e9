#include "common/config/settings_tracker.hpp"

#include "common/config/setting_table.hpp"

namespace regrow {

bool is_read_by(std::string_view setting, std::string_view section) {
  const std::string_view own = setting.substr(0, setting.find('.'));
  if (own == section || own == "security" || own == "logging" || setting == "limits.connections") return true;
  if (setting == "archiver.address") return true;
  if (section == "node") return own == "restore" || own == "limits" || setting == "backup.address";
  return own == "store" || setting == "archiver.mode";
}

void SettingsTracker::note_saved(Result<Settings> saved) {
  const std::lock_guard lock(mutex_);
  saved_ = std::move(saved);
  compare();
}

void SettingsTracker::note_applied(std::string_view setting, std::string_view value) {
  const std::lock_guard lock(mutex_);
  SettingTable table = table_of(in_effect_);
  const Status known =
      find_setting(table, setting).and_then([&](Setting* found) { return found->value.set(value); });
  if (known) compare();
}

WaitingSettings SettingsTracker::waiting() const {
  const std::lock_guard lock(mutex_);
  return waiting_;
}

void SettingsTracker::compare() {
  waiting_ = {.problem = saved_ ? "" : saved_.error().message};
  if (!saved_) return;
  const SettingTable running = table_of(in_effect_);
  const SettingTable saved = table_of(*saved_);
  for (std::size_t i = 0; i < running.size(); ++i) {
    WaitingSettings::Change change{std::string(running[i].name), running[i].value.show(),
                                   saved[i].value.show()};
    // A node that has a database keeps it, whether or not its file names it.
    const bool means_any = change.name == "node.database" && saved_->node.database.empty();
    if (change.in_effect != change.saved && !means_any && is_read_by(change.name, section_))
      waiting_.changes.push_back(std::move(change));
  }
}

}  // namespace regrow
