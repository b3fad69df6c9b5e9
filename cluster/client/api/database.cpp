#include "cluster/client/api/location.hpp"
// Last, as it says.
#include "cluster/client/api/bridge.hpp"

namespace regrow {
inline namespace v1 {
using namespace internal;
namespace {

client::Duration checked(client::Duration timeout) {
  if (timeout > client::Duration::zero()) return timeout;
  throw InvalidArgument(fmt::format("a timeout is {} ms; give one above 0", timeout.count()));
}

client::RequestOptions overridden(client::RequestOptions request, const TransactionOptions& options) {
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

// Safe to share between threads.
class internal::DatabaseScope final : public Scope {
 public:
  DatabaseScope(client::Client node, const client::RequestOptions& defaults)
      : node_(std::move(node)), defaults_(defaults) {}

  const client::RequestOptions& defaults() const { return defaults_; }

  client::Client& node() { return node_; }

  Result<client::Results> answer(const client::Batch& batch, const client::RequestOptions& options) {
    if (!batch.writes()) return node_.execute(batch, options);
    return node_.transact([&](client::Transaction& tx) { return tx.execute(batch, options); }, options);
  }

 private:
  Result<client::Results> run(const client::Batch& batch, const client::RequestOptions&) override {
    return node_.execute(batch, defaults_);
  }

  Result<client::Results> run_for_results(const client::Batch& batch) override {
    return answer(batch, defaults_);
  }

  client::Client node_;
  const client::RequestOptions defaults_;
};

// Tables and scans share it, and so may outlive their Transaction.
class internal::TransactionScope final : public Scope {
 public:
  // It owns a new transaction, unless it is lent one.
  TransactionScope(std::shared_ptr<DatabaseScope> database, const client::RequestOptions& options,
                   client::Transaction* lent = nullptr)
      : database_(std::move(database)), options_(options), transaction_(lent) {
    if (lent == nullptr) transaction_ = &owned_.emplace(database_->node().begin());
  }

  Status commit(const client::Batch& batch) {
    REGROW_TRY(step([&] { return transaction_->commit(batch, options_); }));
    return {};
  }

  void rollback() {
    if (transaction_ != nullptr) transaction_->rollback();
  }

  void give_back() { transaction_ = nullptr; }

  // The fault behind an exception, if this transaction threw it.
  std::optional<Fault> cause_of(const Error& error) const {
    return last_fault_ && last_fault_->message == error.what() ? last_fault_ : std::nullopt;
  }

 private:
  Result<client::Results> run(const client::Batch& batch, const client::RequestOptions&) override {
    return step([&] { return transaction_->execute(batch, options_); });
  }

  template <class Send>
  Result<client::Results> step(Send send) {
    if (transaction_ == nullptr)
      return fail(Errc::invalid_argument, "the transaction ended with its call of transact; begin a new one");
    Result<client::Results> results = send();
    if (!results) last_fault_ = results.error();
    return results;
  }

  std::shared_ptr<DatabaseScope> database_;
  client::RequestOptions options_;
  std::optional<client::Transaction> owned_;
  client::Transaction* transaction_;  // Null once it is given back.
  std::optional<Fault> last_fault_;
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
  return answers_of(value_or_raise(present(scope_)->execute(BatchContent::of(batch))));
}

void Transaction::commit(const Batch& batch) {
  value_or_raise(present(scope_)->commit(BatchContent::of(batch)));
}

void Transaction::rollback() noexcept {
  if (scope_) scope_->rollback();
}

Database::Database(std::shared_ptr<DatabaseScope> scope) : scope_(std::move(scope)) {}

Transaction Database::transaction(const TransactionOptions& options) const {
  return Transaction(std::make_shared<TransactionScope>(scope_, overridden(scope_->defaults(), options)));
}

void Database::run(const std::function<void(Transaction&)>& body, const TransactionOptions& options) const {
  const client::RequestOptions request = overridden(scope_->defaults(), options);
  const auto attempt = [&](client::Transaction& lent) -> Status {
    const auto scope = std::make_shared<TransactionScope>(scope_, request, &lent);
    Transaction transaction(scope);
    try {
      body(transaction);
    } catch (const Error& error) {
      scope->give_back();
      if (std::optional<Fault> fault = scope->cause_of(error)) return Failure(std::move(*fault));
      throw;
    } catch (...) {
      scope->give_back();
      throw;
    }
    scope->give_back();
    return {};
  };
  value_or_raise(scope_->node().transact(attempt, request));
}

std::vector<Answer> Database::execute(const Batch& batch, const TransactionOptions& options) const {
  return answers_of(
      value_or_raise(scope_->answer(BatchContent::of(batch), overridden(scope_->defaults(), options))));
}

Table Database::table(std::string_view name) const { return {scope_, name}; }

Table Database::create_table(std::string_view name, const CreateTableOptions& options) const {
  const Status created = scope_->node().create_table(name);
  if (!created && !(options.exist_ok && created.error().code == Errc::already_exists)) raise(created.error());
  return table(name);
}

void Database::drop_table(std::string_view name, const DropTableOptions& options) const {
  const Status dropped = scope_->node().drop_table(name);
  if (!dropped && !(options.missing_ok && dropped.error().code == Errc::unknown_table))
    raise(dropped.error());
}

std::vector<std::string> Database::list_tables() const {
  return value_or_raise(scope_->node().list_tables());
}

bool Database::settle(std::string_view receipt, std::optional<std::chrono::milliseconds> timeout) const {
  return value_or_raise(scope_->node().settle(receipt, overridden({}, {timeout}).timeout));
}

void Database::mark(std::string_view name) const { value_or_raise(scope_->node().mark(name)); }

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
                            .retries_busy = true};
  return Database(std::make_shared<DatabaseScope>(
      value_or_raise(client::Client::connect(location.addresses, how).map_error(as_setting)),
      overridden({}, {.durability = options.durability})));
}

}  // namespace v1
}  // namespace regrow
