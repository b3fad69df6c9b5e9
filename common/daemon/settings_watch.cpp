#include "common/daemon/settings_watch.hpp"

#include <filesystem>
#include <thread>

#include "common/base/text_file.hpp"
#include "common/config/settings_tracker.hpp"

namespace regrow {

void watch_settings(const DaemonFlags& flags, SettingsTracker& tracker) {
  // Settings that came from a pipe cannot be read again.
  if (std::error_code ignored; !std::filesystem::is_regular_file(flags.config, ignored)) return;
  std::thread([flags, &tracker] {
    std::optional<std::string> last_loaded;
    for (;; std::this_thread::sleep_for(kSettingsPollInterval)) {
      const Result<std::string> text = load_text(flags.config);
      if (text && *text == last_loaded) continue;
      // An editor may be half-way through the file, so a file that does not load is tried again.
      Result<Settings> saved = load_settings(flags.config, flags.assignments);
      last_loaded = text && saved ? std::optional(*text) : std::nullopt;
      tracker.note_saved(std::move(saved));
    }
  }).detach();
}

}  // namespace regrow
