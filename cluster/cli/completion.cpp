#include "cluster/cli/completion.hpp"

#include <fmt/core.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

namespace regrow::cli {
namespace {

constexpr const char* kOpening = R"(# Completion of `regrow` for bash, from `regrow completion bash`.
_regrow_grammar() {
  case $1 in
)";

constexpr const char* kClosing = R"(  esac
}

_regrow() {
  local commands flags valued word path=regrow current=${COMP_WORDS[COMP_CWORD]} is_value=
  _regrow_grammar "$path"
  for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    if [[ -n $is_value ]]; then
      is_value=
    elif [[ " $valued " == *" $word "* ]]; then
      is_value=yes
    elif [[ " $commands " == *" $word "* ]]; then
      path+=" $word"
      _regrow_grammar "$path"
    fi
  done
  COMPREPLY=()
  [[ -z $is_value ]] || return 0
  [[ $current != -* ]] || commands=$flags
  for word in $commands; do
    [[ $word != "$current"* ]] || COMPREPLY+=("$word")
  done
}

complete -o default -F _regrow regrow
)";

void describe(const CLI::App& command, const std::string& path, std::string& script) {
  std::string commands;
  std::string flags;
  std::string valued;
  const std::vector<const CLI::App*> children = command.get_subcommands({});
  for (const CLI::App* child : children) commands += ' ' + child->get_name();
  for (const CLI::Option* option : command.get_options()) {
    std::string names;
    for (const std::string& name : option->get_snames()) names += " -" + name;
    for (const std::string& name : option->get_lnames()) names += " --" + name;
    flags += names;
    if (option->get_items_expected_max() > 0) valued += names;
  }
  script += fmt::format("    '{}') commands='{}' flags='{}' valued='{}' ;;\n", path, commands, flags, valued);
  for (const CLI::App* child : children) describe(*child, path + ' ' + child->get_name(), script);
}

}  // namespace

std::string bash_completion(const CLI::App& program) {
  std::string script = kOpening;
  describe(program, program.get_name(), script);
  return script + kClosing;
}

}  // namespace regrow::cli
