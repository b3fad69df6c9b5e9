#include "cluster/client/api/location.hpp"
// This header must come last.
#include "cluster/client/api/bridge.hpp"

namespace regrow {
inline namespace v1 {
using namespace internal;
namespace {

client::Duration checked(client::Duration timeout) {
  if (timeout > client::Duration::zero()) return timeout;
  throw InvalidArgument(fmt::format("a timeout is {} ms; give one above 0", timeout.count()));
}

client::RequestOptions request_options(const TransactionOptions& options) {
  client::RequestOptions request;
  if (options.timeout) request.timeout = checked(*options.timeout);
  if (options.durability == Durability::local) request.durability = client::Durability::local;
  if (options.durability == Durability::remote) request.durability = client::Durability::remote;
  return request;
}

std::vector<Answer> answers_of(const client::Results& results) {
  std::vector<Answer> answers;
  answers.reserve(results.size());
  for (const client::OperationResult& each : results)
    answers.push_back({each.found, Bytes(each.value), each.number});
  return answers;
}

}  // namespace

class internal::DatabaseScope final : public Scope {
 public:
  explicit DatabaseScope(client::Client connected) : node(std::move(connected)) {}
  client::Operations& operations() override { return node; }

  client::Client node;
};

class internal::TransactionScope final : public Scope {
 public:
  explicit TransactionScope(client::Transaction begun) : transaction(std::move(begun)) {}
  client::Operations& operations() override { return transaction; }

  client::Transaction transaction;
};

namespace {

const std::shared_ptr<TransactionScope>& present(const std::shared_ptr<TransactionScope>& scope) {
  if (!scope) throw InvalidArgument("the transaction has been moved away; use the one that it was moved to");
  return scope;
}

}  // namespace

Transaction::Transaction(std::shared_ptr<TransactionScope> scope) : scope_(std::move(scope)) {}
Transaction::Transaction(Transaction&&) noexcept = default;
Transaction::~Transaction() { rollback(); }

Transaction& Transaction::operator=(Transaction&& other) noexcept {
  if (this == &other) return *this;
  rollback();
  scope_ = std::move(other.scope_);
  return *this;
}

Table Transaction::table(std::string_view name) { return {present(scope_), name}; }

std::vector<Answer> Transaction::execute(const Batch& batch) {
  return answers_of(value_or_raise(present(scope_)->transaction.execute(BatchContent::of(batch))));
}

void Transaction::commit(const Batch& batch) {
  value_or_raise(present(scope_)->transaction.commit(BatchContent::of(batch)));
}

void Transaction::rollback() noexcept {
  if (scope_) scope_->transaction.rollback();
}

Database::Database(std::shared_ptr<DatabaseScope> scope) : scope_(std::move(scope)) {}

Transaction Database::transaction(const TransactionOptions& options) const {
  return Transaction(std::make_shared<TransactionScope>(scope_->node.begin(request_options(options))));
}

void Database::run(const std::function<void(Transaction&)>& body, const TransactionOptions& options) const {
  const auto attempt = [&](client::Transaction& begun) -> Status {
    // `body` may keep the Transaction or its tables. So the scope gives the transaction back when `body`
    // ends, however it ends, and those handles then throw.
    const auto give_back = [&](TransactionScope* used) { begun = std::move(used->transaction); };
    const auto scope = std::make_shared<TransactionScope>(std::move(begun));
    Transaction transaction(scope);
    const std::unique_ptr<TransactionScope, decltype(give_back)> loan(scope.get(), give_back);
    try {
      body(transaction);
    } catch (const Error& error) {
      // Only this transaction's own errors can be a reason to run it again.
      const std::optional<Fault>& fault = scope->transaction.last_error();
      if (fault && fault->message == error.what()) return Failure(*fault);
      throw;
    }
    return {};
  };
  value_or_raise(scope_->node.transact(attempt, request_options(options)));
}

std::vector<Answer> Database::execute(const Batch& batch, const TransactionOptions& options) const {
  return answers_of(
      value_or_raise(scope_->node.execute_for_results(BatchContent::of(batch), request_options(options))));
}

Table Database::table(std::string_view name) const { return {scope_, name}; }

Table Database::create_table(std::string_view name, const CreateTableOptions& options) const {
  const Status created = scope_->node.create_table(name);
  if (!created && !(options.exist_ok && created.error().code == Errc::already_exists)) raise(created.error());
  return table(name);
}

void Database::drop_table(std::string_view name, const DropTableOptions& options) const {
  const Status dropped = scope_->node.drop_table(name);
  if (!dropped && !(options.missing_ok && dropped.error().code == Errc::unknown_table))
    raise(dropped.error());
}

std::vector<std::string> Database::list_tables() const { return value_or_raise(scope_->node.list_tables()); }

bool Database::settle(std::string_view receipt, std::optional<std::chrono::milliseconds> timeout) const {
  return value_or_raise(scope_->node.settle(receipt, request_options({timeout}).timeout));
}

void Database::mark(std::string_view name) const { value_or_raise(scope_->node.mark(name)); }

Database connect(const std::string& cluster, const Options& options) {
  const auto as_setting = [](const Fault& fault) {
    return Fault{fault.code == Errc::denied ? Errc::denied : Errc::invalid_argument, fault.message};
  };
  const client::Location location = value_or_raise(client::locate(cluster).map_error(as_setting));
  const client::Options how{.timeout = checked(options.timeout),
                            .connect_timeout = checked(options.connect_timeout),
                            .key_file = options.key_file.empty() ? location.key_file : options.key_file,
                            .database = location.database,
                            .home = location.home,
                            .standbys_file = location.standbys_file,
                            .retries_busy = true,
                            .durability = request_options({.durability = options.durability}).durability};
  return Database(std::make_shared<DatabaseScope>(
      value_or_raise(client::Client::connect(location.addresses, how).map_error(as_setting))));
}

}  // namespace v1
}  // namespace regrow
