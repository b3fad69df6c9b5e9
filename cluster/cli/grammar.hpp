#pragma once

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <functional>

#include "cluster/cli/command_line.hpp"
#include "cluster/cli/commands.hpp"

namespace regrow::cli {

// What the command line lends to commands whose grammar is in another file.
struct Grammar {
  using ClusterAction = std::function<Outcome(const Cluster&)>;

  CLI::App& program;
  std::function<CLI::App&(CLI::App& parent, const char* name, const char* summary, const char* examples,
                          std::function<Outcome()> action)>
      add_command;
  // These two are for an action, once the arguments are parsed.
  std::function<Outcome(const ClusterAction&)> on_cluster;
  std::function<std::optional<client::Duration>()> timeout;
};

// mark, history, clone and recover.
void add_clone_commands(const Grammar& grammar);
// import and export.
void add_transfer_commands(const Grammar& grammar);
void add_bench_command(const Grammar& grammar, const BenchAction& action);
void add_chaos_command(const Grammar& grammar);

// Unlike CLI::Range, it refuses "nan", and gives the bounds as people write them.
inline CLI::Validator between(double least, double most) {
  const auto check = [least, most](const std::string& text) {
    char* end = nullptr;
    const double number = std::strtod(text.c_str(), &end);
    if (!text.empty() && *end == '\0' && number >= least && number <= most) return std::string();
    return fmt::format("{} is not a number from {} to {}", quoted_text(text), least, most);
  };
  return {check, ""};
}

// A flag with a value, which the help calls `type`.
template <class Value>
CLI::Option* add_value(CLI::App& command, const std::string& flag, const char* type, Value& value,
                       const std::string& meaning) {
  return command.add_option(flag, value, meaning)->type_name(type);
}

// A flag whose absence differs from an empty value.
inline void add_optional(CLI::App& command, const char* flag, const char* type,
                         std::optional<std::string>& value, const char* meaning) {
  command
      .add_option_function<std::string>(
          flag, [&value](const std::string& text) { value = text; }, meaning)
      ->type_name(type);
}

// A word that the command must be given.
template <class Value>
void add_operand(CLI::App& command, const char* name, Value& value, const char* meaning) {
  add_value(command, name, "", value, meaning)->required();
}

// A flag that may be repeated, with one value each time.
template <class Values>
CLI::Option* add_list(CLI::App& command, const char* flag, const char* type, Values& values,
                      const char* meaning) {
  return add_value(command, flag, type, values, meaning)->allow_extra_args(false);
}

// A flag with a number in a range. The help shows the number's present value as the default.
template <class Number>
CLI::Option* add_number(CLI::App& command, const char* flag, Number& value, double least, double most,
                        const char* meaning) {
  return add_value(command, flag, "N", value, meaning)->capture_default_str()->check(between(least, most));
}

}  // namespace regrow::cli
