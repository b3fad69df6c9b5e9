#pragma once

#include <string>
#include <string_view>

namespace regrow {

// Gives section.key the `value`, which is written as TOML, and leaves every other byte of `text` as it is.
// `text` is valid TOML, and may end its lines in \r too.
//
// A key that is missing is added in the form that its section has: [node], node.key = 1 or node = {key = 1}.
// It goes below a comment such as "#key = 1" if the section has one, and else after the section's last value.
void set_in_toml(std::string& text, std::string_view section, std::string_view key, std::string_view value);

}  // namespace regrow
