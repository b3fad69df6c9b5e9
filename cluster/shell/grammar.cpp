#include "cluster/shell/grammar.hpp"

#include <fmt/format.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <array>
#include <map>

#include "cluster/terminal/console.hpp"

namespace regrow::cli {
namespace {

constexpr const char* kWriting =
    R"(Quote a word that has spaces. Tuples and JSON need no quotes. In keys and values, \t is a tab,
\n a newline, \\ a backslash and \xNN any byte. Write -- before one that starts with a dash.

  put fruit "blood orange" {"color": "red", "stock": 12}
  put orders (7, "ann") paid
  scan orders --prefix (7))";

// The shell refuses these commands, because they do not work on the shell's cluster.
constexpr std::array<std::string_view, 7> kLeftOut{"shell", "completion", "init", "keygen",
                                                   "demo",  "bench",      "chaos"};

bool is_offered(const CLI::App& command) {
  return std::find(kLeftOut.begin(), kLeftOut.end(), command.get_name()) == kLeftOut.end();
}

const CLI::App* find_child(const CLI::App& parent, const std::string& name) {
  for (const CLI::App* child : parent.get_subcommands({})) {
    if (child->get_name() == name) return child;
  }
  return nullptr;
}

Statement printing(const std::string& text) {
  return [text](ShellSession&) {
    write_output(text);
    return Exit::done;
  };
}

// The commands that the shell offers. A CLI11 parser remembers what it has parsed, so each line gets a new
// object.
class Commands {
 public:
  explicit Commands(const ShellGrammar& grammar) : program_(grammar.program) {
    own_.require_subcommand(0, 1);
    grammar.add_row_commands(
        [this](const char* name, const char* summary, const char*, const RowAction& action) -> CLI::App& {
          return *add(name, summary, [action](ShellSession& session) {
                    return session.run_rows(action);
                  }).footer(kWriting);
        });
    add("begin", "Start a serializable transaction", &ShellSession::begin);
    add("commit", "Make the transaction's writes last", &ShellSession::commit);
    add("rollback", "Undo the transaction's writes", &ShellSession::rollback);
    add("help", "List the commands, or describe one", printing(""));
    add("exit", "Leave, and roll back an open transaction", &ShellSession::leave);
  }

  std::vector<const CLI::App*> all() const {
    std::vector<const CLI::App*> commands = own_.get_subcommands({});
    for (const CLI::App* command : program_.get_subcommands({})) {
      if (is_offered(*command) && find_child(own_, command->get_name()) == nullptr)
        commands.push_back(command);
    }
    return commands;
  }

  Result<const CLI::App*> find(const std::string& name) const {
    for (const CLI::App* command : all()) {
      if (command->get_name() == name) return command;
    }
    if (find_child(program_, name) != nullptr)
      return fail(Errc::invalid_argument, "`regrow {}` does not run inside the shell", name);
    return fail(Errc::invalid_argument, "'{}' is not a command; see `help`", name);
  }

  bool is_own(const CLI::App& command) const { return statements_.contains(&command); }

  Result<Statement> parse(const CLI::App& command, const Words& words) {
    const std::string& name = command.get_name();
    try {
      own_.parse(Words(words.rbegin(), words.rend()));
    } catch (const CLI::Success&) {
      return printing(command.help());
    } catch (const CLI::ExtrasError&) {
      Words extras = own_.remaining(true);
      std::erase(extras, "--");
      return fail(Errc::invalid_argument,
                  "'{}' is not expected here; quote what has spaces, or see `help {}`",
                  extras.empty() ? "--" : extras.front(), name);
    } catch (const CLI::ParseError& error) {
      return fail(Errc::invalid_argument, "{}; see `help {}`", error.what(), name);
    }
    return statements_.at(&command);
  }

 private:
  CLI::App& add(const char* name, const char* summary, Statement statement) {
    CLI::App& command = *own_.add_subcommand(name, summary);
    statements_.emplace(&command, std::move(statement));
    return command;
  }

  const CLI::App& program_;
  CLI::App own_;
  std::map<const CLI::App*, Statement> statements_;
};

Result<std::string> help_text(const Commands& commands, const Words& topic) {
  if (topic.empty()) {
    std::string text;
    for (const CLI::App* command : commands.all())
      text += fmt::format("  {:<10}{}\n", command->get_name(), command->get_description());
    return fmt::format("{}\n`help COMMAND` describes one.\n{}\n", text, kWriting);
  }
  REGROW_LET(command, commands.find(topic.front()));
  const CLI::App* const part = topic.size() > 1 ? find_child(*command, topic[1]) : nullptr;
  return part != nullptr ? part->help(command->get_name()) : command->help();
}

// Whether the command neither changes data nor waits for a lock, and so may run beside an open transaction.
bool fits_transaction(const Words& words) {
  return words.front() == "status" || words.front() == "txn" ||
         (words.front() == "table" && words.size() > 1 && words[1] == "list");
}

// Follows the words of a line through the grammar, to find what the next word must be.
struct Position {
  void advance(const std::string& word) {
    if (flag != nullptr) {
      flag = nullptr;
    } else if (word.starts_with('-')) {
      const CLI::Option* const option = command->get_option_no_throw(word);
      if (option != nullptr && option->get_items_expected_max() > 0) flag = option;
    } else if (const CLI::App* const child = operands == 0 ? find_child(*command, word) : nullptr) {
      command = child;
    } else {
      ++operands;
    }
  }

  bool takes_table() const {
    if (flag != nullptr) return flag->check_lname("table");
    const auto wanted =
        command->get_options([](const CLI::Option* option) { return option->get_positional(); });
    return operands < wanted.size() && wanted[operands]->get_name() == "TABLE";
  }

  const CLI::App* command = nullptr;
  const CLI::Option* flag = nullptr;  // The flag whose value comes next, if any.
  std::size_t operands = 0;
};

Words names_of(const std::vector<const CLI::App*>& commands) {
  Words names;
  for (const CLI::App* command : commands) names.push_back(command->get_name());
  return names;
}

Words flags_of(const CLI::App& command) {
  Words flags;
  for (const CLI::Option* option : command.get_options()) {
    for (const std::string& name : option->get_lnames()) flags.push_back("--" + name);
  }
  return flags;
}

Words possible_words(const Commands& commands, Words before, bool is_flag,
                     const std::function<Words()>& tables) {
  const bool is_topic = !before.empty() && before.front() == "help";
  if (is_topic) before.erase(before.begin());
  if (before.empty()) return names_of(commands.all());
  const Result<const CLI::App*> command = commands.find(before.front());
  if (!command) return {};

  Position position{*command};
  for (std::size_t i = 1; i < before.size(); ++i) position.advance(before[i]);
  if (is_flag && position.flag == nullptr) return flags_of(*position.command);
  if (!is_topic && position.takes_table()) return tables();
  if (position.flag != nullptr || position.operands > 0) return {};
  return names_of(position.command->get_subcommands({}));
}

}  // namespace

Result<Statement> ShellGrammar::parse(const Words& words) const {
  if (words == Words{"quit"}) return Statement(&ShellSession::leave);
  Commands commands(*this);
  if (words.front() == "help")
    return help_text(commands, Words(words.begin() + 1, words.end())).map(printing);
  REGROW_LET(command, commands.find(words.front()));
  // On the command line, - means standard input. In the shell, standard input holds the commands.
  if (std::find(words.begin(), words.end(), "-") != words.end()) {
    return fail(
        Errc::invalid_argument,
        R"(in the shell, - is not standard input; name a file, or write \x2d for a key or value of one dash)");
  }
  if (commands.is_own(*command)) return commands.parse(*command, words);
  if (words.size() == 1 && !command->get_subcommands({}).empty()) {
    return fail(Errc::invalid_argument, "`{0}` needs more, such as {1}; see `help {0}`", words.front(),
                fmt::join(names_of(command->get_subcommands({})), ", "));
  }
  return Statement(
      [words](ShellSession& session) { return session.run_program(words, fits_transaction(words)); });
}

Words ShellGrammar::complete(const Words& before, std::string_view start,
                             const std::function<Words()>& tables) const {
  Words words = possible_words(Commands(*this), before, start.starts_with('-'), tables);
  std::erase_if(words, [start](const std::string& word) { return !word.starts_with(start); });
  std::sort(words.begin(), words.end());
  return words;
}

}  // namespace regrow::cli
