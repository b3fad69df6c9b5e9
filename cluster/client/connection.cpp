#include "cluster/client/connection.hpp"

#include "cluster/client/session.hpp"

namespace regrow::client {

Result<Connection> Connection::open(const std::string& address, const Options& options) {
  REGROW_LET(session, Session::open(address, options));
  return Connection(std::move(session));
}

Connection::Connection(std::unique_ptr<Session> session) : session_(std::move(session)) {}
Connection::Connection(Connection&&) noexcept = default;
Connection& Connection::operator=(Connection&&) noexcept = default;
Connection::~Connection() = default;

TransactionId Connection::begin() { return session_->begin(); }

void Connection::submit(TransactionId transaction, const Batch& batch, Ending ending, Completion done,
                        const RequestOptions& options) {
  session_->submit(transaction, batch, ending, std::move(done), options);
}

void Connection::rollback(TransactionId transaction) { session_->rollback(transaction); }
bool Connection::is_open(TransactionId transaction) const { return session_->is_open(transaction); }
std::size_t Connection::poll(Duration max_wait) { return session_->poll(max_wait); }
std::size_t Connection::pending() const { return session_->pending(); }
void Connection::wake() { session_->wake(); }

}  // namespace regrow::client
