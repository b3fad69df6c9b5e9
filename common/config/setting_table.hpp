#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "common/config/settings.hpp"

namespace regrow {

// One setting's name and meaning, and how to set and show it. It points to its member of a Settings, which
// must outlive it.
struct Setting {
  struct Value {
    std::function<Status(std::string_view text)> set;
    std::function<std::string()> show;  // As TOML.
    bool takes_number = false;          // The file may give a number, as well as a string.
    bool takes_boolean = false;
    std::string* path = nullptr;
    std::vector<std::string>* paths = nullptr;
    const std::string* exclusive = nullptr;  // No other setting may have this value.
  };

  std::string_view section() const { return name.substr(0, name.find('.')); }
  std::string_view key() const { return name.substr(name.find('.') + 1); }

  std::string_view name;
  Value value;
  std::string_view meaning;
  bool is_given = false;
};

using SettingTable = std::vector<Setting>;

// Every setting, in the file's order.
SettingTable table_of(Settings& settings);

// Refuses a path that is unlikely to be the one that was meant.
Status check_path(std::string_view text);

// An unknown name gives an error with the nearest known one.
Result<Setting*> find_setting(SettingTable& table, std::string_view name);

// The setting that a variable such as REGROW_NODE_BUFFER_POOL sets. Null if the variable has nothing to do
// with settings. An error if its name looks like a misspelt setting.
Result<Setting*> find_variable(SettingTable& table, std::string_view variable);

// "REGROW_NODE_BUFFER_POOL"
std::string variable_name(std::string_view setting);

}  // namespace regrow
