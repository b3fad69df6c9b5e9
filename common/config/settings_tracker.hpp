#pragma once

#include <mutex>

#include "common/config/settings.hpp"
#include "common/wire/waiting_settings.hpp"

namespace regrow {

// A daemon looks at its file this often.
inline constexpr std::chrono::milliseconds kSettingsPollInterval{100};

// Whether the daemon with this section ("node", "archiver" or "backup") uses a setting.
bool is_read_by(std::string_view setting, std::string_view section);

// Compares the settings that a daemon runs with to those that it would start with now, so that its status can
// list the changes that wait for a restart. The daemon's shell and its actors share it. Safe from any thread.
class SettingsTracker {
 public:
  SettingsTracker(Settings in_effect, std::string section)
      : section_(std::move(section)), in_effect_(std::move(in_effect)) {}

  // What the daemon's file, variables and flags give now.
  void note_saved(Result<Settings> saved);
  // The daemon has taken up a value without a restart.
  void note_applied(std::string_view setting, std::string_view value);

  WaitingSettings waiting() const;

 private:
  void compare();

  const std::string section_;
  mutable std::mutex mutex_;  // Guards the rest.
  Settings in_effect_;
  Result<Settings> saved_ = in_effect_;
  WaitingSettings waiting_;
};

}  // namespace regrow
