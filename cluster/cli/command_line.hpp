#pragma once

namespace regrow::cli {

// The `regrow` program. Returns its exit status.
int run(int argc, char** argv);

}  // namespace regrow::cli
