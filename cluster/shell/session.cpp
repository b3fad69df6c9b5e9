#include "cluster/shell/session.hpp"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstring>

#include "cluster/terminal/console.hpp"
#include "common/base/posix.hpp"

namespace regrow::cli {
namespace {

constexpr client::Duration kCompletionTimeout = std::chrono::seconds(2);

Failure no_transaction() {
  return fail(Errc::invalid_argument, "no transaction is open; `begin` starts one");
}

Failure has_failed() {
  return fail(Errc::transaction_lost,
              "not run, because an error has rolled the transaction back; end it with `rollback`");
}

// The child shares the terminal, and so gets Ctrl-C too, but it cannot read the shell's input.
Outcome run_this_program(const Words& command) {
  std::vector<char*> argv;
  argv.reserve(command.size() + 1);
  for (const std::string& word : command) argv.push_back(const_cast<char*>(word.c_str()));
  argv.push_back(nullptr);

  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  pid_t child = 0;
  const int error = posix_spawn(&child, "/proc/self/exe", &files, nullptr, argv.data(), environ);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) return fail(Errc::io, "cannot run the command: {}", std::strerror(error));

  int status = 0;
  if (posix::uninterrupted([&] { return waitpid(child, &status, 0); }) < 0)
    return fail(Errc::io, "cannot wait for the command: {}", std::strerror(errno));
  if (WIFEXITED(status)) return static_cast<Exit>(WEXITSTATUS(status));
  if (WTERMSIG(status) == SIGINT) return Exit::interrupted;
  return fail(Errc::io, "the command was ended by a signal: {}", strsignal(WTERMSIG(status)));
}

}  // namespace

ShellSession::ShellSession(Cluster cluster, const std::atomic<bool>& interrupted)
    : cluster_(std::move(cluster)), interrupted_(interrupted) {}

// Reads the settings again if their file has changed, because a restarted node may have a new address.
Status ShellSession::follow_settings() {
  std::error_code ignored;
  const auto changed = std::filesystem::last_write_time(cluster_.paths.config(), ignored);
  if (state_ != State::idle || changed == settings_time_) return {};
  REGROW_LET(reopened, Cluster::open(cluster_.paths, cluster_.timeout));
  cluster_.settings = std::move(reopened.settings);
  settings_time_ = changed;
  connection_.reset();
  return {};
}

Status ShellSession::connect() {
  if (state_ == State::failed) return has_failed();
  if (state_ == State::open) return {};
  REGROW_TRY(follow_settings());
  if (connection_ && !connection_->is_closed()) return {};
  REGROW_LET(connection, client::Connection::open(cluster_.node_addresses(), cluster_.client_options()));
  connection_ = std::make_unique<ShellConnection>(std::move(connection), interrupted_);
  return {};
}

Outcome ShellSession::begin() {
  if (state_ == State::open)
    return fail(Errc::invalid_argument, "a transaction is open already; end it with `commit` or `rollback`");
  if (const Status connected = connect(); !connected) {
    state_ = State::failed;
    return Failure(connected.error());
  }
  connection_->begin();
  state_ = State::open;
  return Exit::done;
}

Outcome ShellSession::commit() {
  const State before = std::exchange(state_, State::idle);
  if (before == State::idle) return no_transaction();
  if (before == State::failed)
    return fail(Errc::transaction_lost,
                "nothing is committed, because an error has rolled the transaction back");
  REGROW_TRY(connection_->commit());
  return Exit::done;
}

Outcome ShellSession::rollback() {
  const State before = std::exchange(state_, State::idle);
  if (before == State::idle) return no_transaction();
  if (before == State::open) connection_->rollback();
  return Exit::done;
}

Outcome ShellSession::leave() {
  is_leaving_ = true;
  return Exit::done;
}

Outcome ShellSession::run_rows(const RowAction& action) {
  REGROW_TRY(connect());
  REGROW_ASSERT(connection_ != nullptr && state_ != State::failed);
  const bool in_transaction = state_ == State::open;
  Outcome outcome =
      action({.rows = *connection_, .in_transaction = in_transaction, .interrupted = &interrupted_});
  // If the transaction has ended although this statement succeeded, the next statement fails and says why.
  if (in_transaction && !outcome && !connection_->is_open()) {
    connection_->rollback();
    state_ = State::failed;
  }
  return outcome;
}

Outcome ShellSession::run_program(const Words& words, bool fits_transaction) {
  if (state_ == State::failed && !fits_transaction) return has_failed();
  if (state_ == State::open && !fits_transaction) {
    return fail(Errc::invalid_argument,
                "this command cannot be part of a transaction; run it after `commit` or `rollback`");
  }
  Words command{"regrow", "--cluster", cluster_.paths.location()};
  if (!cluster_.other_nodes.empty()) command.insert(command.end(), {"--nodes", cluster_.other_nodes});
  if (cluster_.timeout) {
    const std::chrono::duration<double> timeout = *cluster_.timeout;
    command.insert(command.end(), {"--timeout", fmt::format("{}", timeout.count())});
  }
  command.insert(command.end(), words.begin(), words.end());
  REGROW_TRY(flush_output());
  return run_this_program(command);
}

Words ShellSession::tables() {
  if (!follow_settings()) return {};
  Cluster hurried = cluster_;
  hurried.timeout = kCompletionTimeout;
  Result<client::Client> node = hurried.connect();
  return node ? node->list_tables().value_or(Words()) : Words();
}

}  // namespace regrow::cli
