#pragma once

#include <string>

namespace CLI {
class App;
}

namespace regrow::cli {

// A bash script that completes the program's commands and flags.
std::string bash_completion(const CLI::App& program);

}  // namespace regrow::cli
