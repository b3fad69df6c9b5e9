#pragma once

#include <list>

#include "node/sessions/commit_queue.hpp"
#include "node/sessions/connections.hpp"
#include "node/txn/catalog.hpp"

namespace regrow::node {

// Runs clients' requests in their transactions. A session is one open transaction of a client, with the
// requests that wait their turn in it. A request that is no batch has a session to itself. The Engine owns
// this class.
//
// A session runs one request at a time, in the order of their steps. Each request is answered exactly once:
// here, or by the CommitQueue if it commits. A transaction is rolled back when a request fails, when a
// deadline passes and when the client goes away.
class Sessions {
 public:
  struct Parts {
    const Tuning& tuning;
    const EngineClock& clock;
    Work& work;
    Fibers& fibers;
    Transactions& transactions;
    const Catalog& catalog;
    CommitQueue& commits;
  };
  // Gives the work of a request. The arguments outlive the task.
  using Execute = std::function<Task(const Request&, const Connection&, Transaction&, Answer&)>;

  Sessions(const Parts& parts, Execute execute) : parts_(parts), execute_(std::move(execute)) {}

  // Takes a request that its connection has accepted, refused or not.
  void submit(Connection& connection, Request request);
  bool is_empty() const { return sessions_.empty(); }
  void on_tick();
  void on(const Departure& departure);

  // These roll transactions back. The first two give false if no client has such a transaction open.
  bool abort_transaction(std::uint64_t id, const Error& reason);
  bool abort_request(const ReplyTo& request);
  void abort_all(const Error& reason);

 private:
  struct Queued {
    Request request;
    std::uint64_t deadline;  // A tick.
  };

  // Connection::peer; whether the session is for batches; and the client's number for the transaction, or
  // else the request's id.
  using Key = std::tuple<ByteView, bool, std::uint64_t>;

  struct Session {
    Connection& connection;
    Key key;
    Transaction& transaction;
    std::uint32_t next_step = 0;
    std::list<Queued> queue;  // The first request is running.
    Answer answer;            // Of the running request.
    std::uint64_t idle_since = 0;
    Lsn seen;  // The end of the last commit that the transaction may have seen.
  };

  Status check_room(const Connection& connection) const;
  void run_next(Session& session);
  void on_finished(Session& session, const Status& outcome);
  Status commit(Session& session);
  // Answers the first request with an error. Gives whether the session lives on.
  bool fail_first(Session& session, const Error& error, bool changed_nothing = false);
  void abort(Session& session, const Error& reason);
  void close(Session& session);
  // Visits the sessions of one connection, or of all. `visit` may close the session that it is given.
  template <class Visit>
  void for_each_session(std::optional<ByteView> peer, Visit visit);

  Parts parts_;
  Execute execute_;
  std::map<Key, Session> sessions_;
};

}  // namespace regrow::node
