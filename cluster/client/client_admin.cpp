// The calls of Client that are not about rows.

#include "cluster/client/client.hpp"
#include "cluster/client/codec.hpp"
#include "cluster/client/connection_thread.hpp"
#include "common/wire/waiting_settings_wire.hpp"

namespace regrow::client {
namespace {

// Each further try needs another node to fail.
constexpr int kMostTries = 4;

// What follows if the reply to a request is lost.
enum class Effect : std::uint8_t {
  none,        // The request is sent again, to whichever node serves then.
  repeatable,  // The caller may repeat it.
  commits,     // The caller is left in doubt.
};

// Sends a request that needs no ticket, and gives what `read` makes of a reply of the expected kind.
template <class Read>
auto ask(ConnectionThread& thread, std::optional<Duration> timeout, Effect effect, const RequestBody& body,
         wire::Reply::Which expected, Read read) -> Result<std::invoke_result_t<Read, wire::Reply::Reader>> {
  const Instant deadline = deadline_after(Clock::now(), timeout.value_or(thread.options().timeout));
  Channel::Outcome outcome;
  for (int tries = 0; tries < kMostTries; ++tries) {
    outcome = thread.await<Channel::Outcome>([&](Connection& connection, auto finish) {
      connection.call(encode_request({}, body), time_until(deadline, Clock::now()), std::move(finish));
    });
    if (outcome) return read_reply(*outcome, expected, read);
    const NoReply::Cause cause = outcome.error().cause;
    if (cause != NoReply::Cause::turned_away &&
        (cause != NoReply::Cause::connection_broke || effect != Effect::none))
      break;
  }
  if (effect != Effect::commits || outcome.error().had_no_effect()) return Failure(error_of(outcome.error()));
  return fail(Errc::commit_unknown,
              "{}; the change may or may not have been made, so look before repeating it",
              outcome.error().message);
}

Status command(ConnectionThread& thread, const RequestBody& body) {
  return ask(thread, {}, Effect::commits, body, wire::Reply::DONE, [](auto) { return true; }).map([](bool) {
  });
}

// A change that a restart or a failover has cut off, and that surely did not happen, is made at the next
// node.
Status change_tables(ConnectionThread& thread, const RequestBody& body) {
  Result<Results> changed;
  for (int tries = 0; tries < kMostTries; ++tries) {
    changed = thread.await<Result<Results>>([&](Connection& connection, const auto& finish) {
      connection.change_tables(encode_request({}, body), finish);
    });
    if (changed || changed.error().code != Errc::transaction_lost) break;
  }
  REGROW_TRY(changed);
  return {};
}

Progress read_progress(wire::Progress::Reader in) { return {in.getDone(), in.getTotal()}; }

RestoreStatus read_restore(wire::RestoreStatus::Reader in) {
  static_assert(static_cast<int>(RestoreState::waiting) ==
                static_cast<int>(wire::RestoreStatus::State::WAITING));
  RestoreStatus restore{.state = std::min(static_cast<RestoreState>(in.getState()), RestoreState::waiting),
                        .segments_done = in.getSegmentsDone(),
                        .segments_total = in.getSegmentsTotal(),
                        .on_demand = in.getOnDemand(),
                        .completed = in.getCompleted(),
                        .cause = std::string(view_of(in.getCause())),
                        .cause_unix_ms = in.getCauseUnixMs()};
  for (const kj::byte state : in.getSegmentMap()) {
    restore.segment_map.push_back(
        std::min(static_cast<SegmentState>(state), SegmentState::restored_on_demand));
  }
  return restore;
}

std::vector<Device> read_devices(capnp::List<wire::Device>::Reader list) {
  std::vector<Device> devices;
  for (const auto in : list) {
    devices.push_back({std::string(view_of(in.getFolder())), in.getInUse(),
                       std::string(view_of(in.getProblem())), in.getFreeBytes(), read_texts(in.getDisks())});
  }
  return devices;
}

std::vector<TransactionInfo> read_transactions(wire::Reply::Reader reply) {
  constexpr std::array kStates{"running", "idle", "blocked", "rolling-back"};
  std::vector<TransactionInfo> transactions;
  for (const auto in : reply.getTransactions()) {
    const auto state = static_cast<std::size_t>(in.getState());
    TransactionInfo& info = transactions.emplace_back(TransactionInfo{
        in.getId(), std::string(view_of(in.getClient())), kStates[state < kStates.size() ? state : 0],
        in.getAgeMs(), in.getBytesWritten(), read_texts(in.getTables())});
    for (const std::uint64_t id : in.getBlockedBy()) info.blocked_by.push_back(id);
  }
  return transactions;
}

// A node of release 0.1.0 reports warnings, but no problems. During an upgrade it must not look sound for
// that.
std::vector<Problem> read_problems(wire::NodeStatus::Reader status) {
  std::vector<Problem> problems;
  for (const auto in : status.getProblems()) {
    problems.push_back({std::string(view_of(in.getWhat())), std::string(view_of(in.getClients())),
                        std::string(view_of(in.getFix())), in.getStopsService(),
                        static_cast<Problem::Kind>(in.getKind())});
  }
  if (!problems.empty()) return problems;
  for (std::string& warning : read_texts(status.getWarnings())) problems.push_back({std::move(warning)});
  return problems;
}

LeaseStatus read_lease(wire::LeaseStatus::Reader in) {
  static_assert(static_cast<int>(LeaseState::lapsed) == static_cast<int>(wire::LeaseStatus::State::LAPSED));
  return {std::min(static_cast<LeaseState>(in.getState()), LeaseState::lapsed), in.getLengthMs(),
          in.getLeftMs()};
}

std::vector<StandbyStatus> read_standby_states(capnp::List<wire::StandbyStatus>::Reader list) {
  std::vector<StandbyStatus> standbys;
  for (const auto in : list)
    standbys.push_back(
        {std::string(view_of(in.getName())), std::string(view_of(in.getAddress())), in.getUp()});
  return standbys;
}

NodeStatus read_status(wire::Reply::Reader reply) {
  const auto in = reply.getStatus();
  return {.identity = read_identity(in.getIdentity()),
          .is_protected = in.getProtected(),
          .warnings = read_texts(in.getWarnings()),
          .data_file = std::string(view_of(in.getDataFile())),
          .direct_io = in.getDirectIo(),
          .folders = read_texts(in.getFolders()),
          .page_count = in.getPageCount(),
          .pages_repaired = in.getPagesRepaired(),
          .commits = in.getCommits(),
          .deadlocks = in.getDeadlocks(),
          .page_reads = in.getPageReads(),
          .page_writes = in.getPageWrites(),
          .open_transactions = in.getOpenTransactions(),
          .pool_pages = in.getPoolPages(),
          .dirty_pages = in.getDirtyPages(),
          .durable_lsn = Lsn{in.getDurableLsn()},
          .archived_lsn = Lsn{in.getArchivedLsn()},
          .log_bytes = in.getLogBytes(),
          .restore = read_restore(in.getRestore()),
          .backup = read_progress(in.getBackup()),
          .check = read_progress(in.getCheck()),
          .pages_scrubbed = in.getPagesScrubbed(),
          .remote_durability = in.getRemoteDurability(),
          .devices = read_devices(in.getDevices()),
          .problems = read_problems(in),
          .disk_sharers = read_texts(in.getDiskSharers()),
          .last_repair_unix_ms = in.getLastRepairUnixMs(),
          .settings = read_waiting_settings(in.getSettings()),
          .name = std::string(view_of(in.getName())),
          .lease = read_lease(in.getLease()),
          .standbys = read_standby_states(in.getStandbys()),
          .stand_in = {in.getStandIn().getActive(), in.getStandIn().getBytes()},
          .survives_next_failure = in.getSurvivesNextFailure(),
          .survival_gaps = read_texts(in.getSurvivalGaps())};
}

CheckReport read_check(wire::Reply::Reader reply) {
  const auto in = reply.getCheck();
  return {in.getTables(), in.getPages(), in.getRows(), read_texts(in.getProblems())};
}

}  // namespace

Result<bool> Client::settle(std::string_view receipt, std::optional<Duration> timeout) {
  constexpr std::size_t kMaxReceiptBytes = 160;
  if (receipt.size() > kMaxReceiptBytes) {
    return fail(Errc::invalid_argument, "{} is too long for a receipt; give only its hex digits",
                quoted_text(receipt));
  }
  return thread_->await<Result<bool>>([&](Connection& connection, const auto& finish) {
    connection.settle(std::string(receipt), timeout.value_or(thread_->options().timeout), finish);
  });
}

Status Client::create_table(std::string_view name) {
  REGROW_TRY(validate_table_name(name));
  return change_tables(*thread_, [&](auto request) { request.setCreateTable(std::string(name)); });
}

Status Client::drop_table(std::string_view name) {
  REGROW_TRY(validate_table_name(name));
  return change_tables(*thread_, [&](auto request) { request.setDropTable(std::string(name)); });
}

Result<std::vector<std::string>> Client::list_tables() {
  const auto body = [](auto request) { request.setListTables(); };
  const auto read = [](auto reply) { return read_texts(reply.getTables()); };
  return ask(*thread_, {}, Effect::none, body, wire::Reply::TABLES, read);
}

Result<Marked> Client::mark(std::string_view name) {
  const auto body = [&](auto request) { request.setMark(std::string(name)); };
  const auto read = [](auto in) { return Marked{Lsn{in.getMarked().getLsn()}, in.getMarked().getUnixUs()}; };
  return ask(*thread_, {}, Effect::commits, body, wire::Reply::MARKED, read);
}

Result<NodeStatus> Client::status() {
  const auto body = [](auto request) { request.setStatus(); };
  return ask(*thread_, {}, Effect::none, body, wire::Reply::STATUS, read_status);
}

Result<CheckReport> Client::check(Duration timeout) {
  const auto body = [](auto request) { request.setCheck(); };
  return ask(*thread_, timeout, Effect::repeatable, body, wire::Reply::CHECK, read_check);
}

Result<BackupId> Client::create_backup(Duration timeout) {
  const auto body = [](auto request) { request.setCreateBackup(); };
  const auto read = [](auto reply) { return BackupId{reply.getBackupId()}; };
  return ask(*thread_, timeout, Effect::repeatable, body, wire::Reply::BACKUP_ID, read);
}

Status Client::add_device(std::string_view folder) {
  constexpr std::size_t kMaxPathBytes = 4096;
  if (!folder.starts_with('/') || folder.size() > kMaxPathBytes ||
      folder.find('\0') != std::string_view::npos) {
    return fail(Errc::invalid_argument, "{} is not an absolute path; name a folder on the node's host",
                quoted_text(folder));
  }
  return command(*thread_, [&](auto request) { request.setAddDevice(std::string(folder)); });
}

Status Client::retire_device() {
  return command(*thread_, [](auto request) { request.setRetireDevice(); });
}

Status Client::change_setting(std::string_view assignment) {
  return command(*thread_, [&](auto request) { request.setChangeSetting(std::string(assignment)); });
}

Status Client::switch_over(std::string_view standby) {
  return command(*thread_, [&](auto request) { request.setSwitchover(std::string(standby)); });
}

Result<std::vector<TransactionInfo>> Client::list_transactions() {
  const auto body = [](auto request) { request.setListTransactions(); };
  return ask(*thread_, {}, Effect::none, body, wire::Reply::TRANSACTIONS, read_transactions);
}

Status Client::kill_transaction(std::uint64_t id) {
  return command(*thread_, [id](auto request) { request.setKillTransaction(id); });
}

}  // namespace regrow::client
