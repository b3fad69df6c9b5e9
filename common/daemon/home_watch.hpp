#pragma once

#include <string>

namespace regrow {

// Ends the process, as a crash would, soon after the deletion or the move of a folder that `regrow up`
// made, or of the folder of the daemon's Unix socket. Nobody could reach or stop the daemon any longer, and
// it would make its folders anew. `config` is the settings file in `home`. Any argument may be empty.
void watch_home(const std::string& home, const std::string& config, const std::string& socket_path);

}  // namespace regrow
