#include "common/config/settings.hpp"

#include <toml++/toml.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <map>

#include "common/base/posix.hpp"
#include "common/base/text_file.hpp"
#include "common/config/memory_limits.hpp"
#include "common/config/setting_table.hpp"
#include "common/config/toml_edit.hpp"
#include "common/wire/address.hpp"

namespace regrow {
namespace {

// Catches a Windows path in double quotes: in "disks\new", TOML reads a line break.
Status check_escapes(std::string_view text) {
  if (one_line(text) == text) return {};
  return fail(Errc::invalid_argument,
              "{} has a control character; write / between folders, since \\ begins an escape",
              quoted_text(text));
}

Status set_from_toml(const Setting::Value& value, const toml::node& node) {
  if (const auto* text = node.as_string())
    return check_escapes(text->get()).and_then([&] { return value.set(text->get()); });
  if (const auto* number = node.as_integer(); number != nullptr && value.takes_number)
    return value.set(std::to_string(number->get()));
  if (const auto* flag = node.as_boolean(); flag != nullptr && value.takes_boolean)
    return value.set(flag->get() ? "true" : "false");
  if (value.paths == nullptr || !node.is_array())
    return fail(Errc::invalid_argument, "its value has the wrong type; write it like {}", value.show());
  value.paths->clear();
  for (const toml::node& item : *node.as_array()) {
    const std::string name = item.value_or(std::string());
    if (name.empty()) return fail(Errc::invalid_argument, "write each folder's name, in quotes");
    REGROW_TRY(check_escapes(name));
    REGROW_TRY(check_path(name));
    value.paths->push_back(name);
  }
  return {};
}

// A setting that is already given, by a flag or a variable, keeps its value. Its value in the file is not
// even checked, so that a bad value can be overridden.
Status apply_toml(SettingTable& table, const toml::table& entries, const std::string& file,
                  const std::string& prefix) {
  for (const auto& [key, node] : entries) {
    const std::string name = prefix + std::string(key.str());
    if (prefix.empty() && node.is_table()) {
      REGROW_TRY(apply_toml(table, *node.as_table(), file, name + "."));
      continue;
    }
    const std::string place = fmt::format("{}:{}", file, key.source().begin.line);
    const Result<Setting*> setting = find_setting(table, name);
    if (!setting) return with_context(setting.error(), place);
    if (std::exchange((*setting)->is_given, true)) continue;
    if (const Status set = set_from_toml((*setting)->value, node); !set)
      return with_context(set.error(), fmt::format("{}: {}", place, name));
  }
  return {};
}

std::string_view advice_for(std::string_view fault) {
  if (fault.find("expected space or tab") != fault.npos)
    return "that is a no-break or invisible space, as in text from a web page, so type an ordinary one";
  return "write KEY = 'VALUE', in straight single quotes";
}

Result<toml::table> parse_toml(std::string_view text, const std::string& file) {
  try {
    return toml::parse(text);
  } catch (const toml::parse_error& error) {
    return fail(Errc::invalid_argument, "{}:{}: not valid TOML: {}; {}", file, error.source().begin.line,
                error.description(), advice_for(error.description()));
  }
}

Status apply_file(SettingTable& table, const std::string& file) {
  REGROW_LET(text, load_text(file));
  REGROW_LET(entries, parse_toml(text, file));
  return apply_toml(table, entries, file, "");
}

Status assign(Setting& setting, std::string_view text, std::string_view source) {
  setting.is_given = true;
  return setting.value.set(text).map_error(
      [&](const Error& error) { return with_context(error, source).value(); });
}

Status apply_assignments(SettingTable& table, const std::vector<std::string>& assignments) {
  for (const std::string_view assignment : assignments) {
    const std::size_t equals = assignment.find('=');
    if (equals == std::string_view::npos) {
      return fail(Errc::invalid_argument, "{} is not KEY=VALUE, such as node.buffer_pool=256MiB",
                  quoted_text(assignment));
    }
    REGROW_LET(setting, find_setting(table, assignment.substr(0, equals)));
    REGROW_TRY(assign(*setting, assignment.substr(equals + 1), setting->name));
  }
  return {};
}

Status apply_variables(SettingTable& table) {
  for (const auto& [name, value] : posix::environment()) {
    REGROW_LET(setting, find_variable(table, name));
    if (setting != nullptr && !setting->is_given) REGROW_TRY(assign(*setting, value, "the variable " + name));
  }
  return {};
}

// Makes the paths absolute, and refuses two settings that name the same folder or address.
Status resolve(const SettingTable& table, const std::string& file) {
  std::error_code error;
  const std::filesystem::path base =
      std::filesystem::absolute(file.empty() ? "." : file, error).parent_path();
  if (error) return posix::failure("find", file, error.value());
  const auto make_absolute = [&base](std::string& path) {
    if (!path.empty()) path = (base / path / "").lexically_normal().parent_path();
  };

  std::map<std::string, std::string_view> owners;
  for (const Setting& setting : table) {
    const Setting::Value& value = setting.value;
    if (value.paths != nullptr) std::for_each(value.paths->begin(), value.paths->end(), make_absolute);
    if (value.path != nullptr) make_absolute(*value.path);
    if (value.exclusive == nullptr || value.exclusive->empty()) continue;
    if (const auto [owner, is_new] = owners.emplace(short_address(*value.exclusive), setting.name); !is_new) {
      return fail(Errc::invalid_argument, "{}: {} and {} are both {}; give each its own",
                  file.empty() ? "the settings" : file, owner->second, setting.name, owner->first);
    }
  }
  return {};
}

Status check_modes(const Settings& settings) {
  if (!settings.store.url.empty() && settings.archiver.mode == ArchiverMode::copy) {
    return fail(Errc::invalid_argument,
                "archiver.mode = copy makes no runs, so it cannot use a bucket; unset it or store.url");
  }
  if (settings.store.key_file.empty() && !settings.store.previous_key_file.empty()) {
    return fail(Errc::invalid_argument,
                "store.previous_key_file is set, but store.key_file is not; give that the new key");
  }
  if (settings.restore.mode != RestoreMode::aries || settings.archiver.mode == ArchiverMode::copy) return {};
  return fail(Errc::invalid_argument,
              "restore.mode = aries replays the log in LSN order, which a sorted archive does not keep; set "
              "archiver.mode = copy too, or choose another restore.mode");
}

std::string render(const SettingTable& table) {
  std::string text =
      "# A Regrow cluster. Paths are relative to this file. Daemons read it when they start.\n"
      "# A setting behind a # shows its default. Edit the file, or use `regrow set`.\n";
  std::string_view section;
  for (const Setting& setting : table) {
    if (setting.section() != section) text += fmt::format("\n[{}]\n", section = setting.section());
    text += fmt::format("# {}\n{}{} = {}\n", setting.meaning, setting.is_given ? "" : "#", setting.key(),
                        setting.value.show());
  }
  return text;
}

// Whether the file has the value of `wanted` already, however it spells that.
bool has_value_of(const toml::table& entries, const Setting& wanted) {
  Settings settings;
  SettingTable table = table_of(settings);
  const Setting::Value& value = find_setting(table, wanted.name).value()->value;
  const toml::node* node = entries.at_path(wanted.name).node();
  if (node == nullptr) node = entries.get(wanted.name);
  return node != nullptr && set_from_toml(value, *node) && value.show() == wanted.value.show();
}

// The file's text, changed to have the settings that are given in `table`. As a side effect, `table` gets the
// file's other settings.
Result<TextFile> edited_file(SettingTable& table, const std::string& file) {
  REGROW_LET(edited, TextFile::read(file));
  REGROW_TRY(edited.verdict);
  const SettingTable assigned = table;
  REGROW_LET(entries, parse_toml(edited.lines(), file));
  REGROW_TRY(apply_toml(table, entries, file, ""));
  for (const Setting& setting : assigned) {
    if (!setting.is_given || has_value_of(entries, setting)) continue;
    set_in_toml(edited.text, setting.section(), setting.key(), setting.value.show());
    REGROW_TRY(parse_toml(edited.lines(), file));
  }
  return std::move(edited);
}

}  // namespace

Result<Settings> load_settings(const std::string& file, const std::vector<std::string>& assignments) {
  Settings settings;
  SettingTable table = table_of(settings);
  REGROW_TRY(apply_assignments(table, assignments));
  REGROW_TRY(apply_variables(table));
  if (!file.empty()) REGROW_TRY(apply_file(table, file));
  if (!find_setting(table, "node.buffer_pool").value()->is_given)
    settings.node.buffer_pool = default_buffer_pool(find_memory_limits());
  REGROW_TRY(resolve(table, file));
  REGROW_TRY(check_modes(settings));
  return settings;
}

Status save_settings(const std::string& file, const std::vector<std::string>& assignments) {
  Settings settings;
  SettingTable table = table_of(settings);
  REGROW_TRY(apply_assignments(table, assignments));
  // The text is made before the paths become absolute, so that the cluster's folder can be moved.
  Result<TextFile> saved = edited_file(table, file);
  if (!saved && saved.error().code != Errc::not_found) return Failure(saved.error());
  if (!saved) saved = TextFile{.text = render(table)};

  REGROW_LET(entries, parse_toml(saved->lines(), file));
  Settings reread;
  SettingTable reread_table = table_of(reread);
  REGROW_TRY(apply_toml(reread_table, entries, file, ""));
  REGROW_TRY(resolve(table, file));
  REGROW_TRY(check_modes(settings));
  return saved->save(file);
}

void unset_setting_variables() {
  Settings unused;
  SettingTable table = table_of(unused);
  for (const auto& [name, value] : posix::environment()) {
    if (const Result<Setting*> setting = find_variable(table, name); !setting || *setting != nullptr)
      ::unsetenv(name.c_str());
  }
}

}  // namespace regrow
