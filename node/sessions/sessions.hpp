#pragma once

#include <list>

#include "node/sessions/commit_queue.hpp"
#include "node/sessions/request.hpp"

namespace regrow::node {

// The tick at which a request that comes in this one has had its time.
std::uint64_t deadline_of(const Request& request, std::uint64_t tick);

// Ties requests to transactions: their order, their deadlines, and what becomes of a transaction when a
// request fails or its client goes away. A request that is no batch has a transaction of its own.
class Sessions {
 public:
  // The work of a request. The arguments outlive the task.
  using Execute = std::function<Task(const Request&, Transaction&, Answer&)>;
  // As Catalog::name_of.
  using NameTable = std::function<std::optional<Bytes>(PageId)>;

  Sessions(Storage& storage, Transactions& transactions, CommitQueue& commits, std::uint64_t random,
           Execute execute, NameTable name_table)
      : storage_(storage),
        transactions_(transactions),
        commits_(commits),
        random_(random),
        execute_(std::move(execute)),
        name_table_(std::move(name_table)) {}

  // Notes that the request's connection is alive. False for a request that was seen before. It gets a refusal
  // if the connection has too much unsent.
  bool accept(Request& request);
  // Bundles replies where it can, and counts each packet against its connection until it has left.
  void prepare(std::vector<Packet>& replies);
  // Runs an accepted request, and answers it sooner or later.
  void submit(Request request);
  void on_tick();

  // Rolls back a client's transaction, or all of them.
  void abort(const Transaction& transaction, const Error& reason);
  void abort_all(const Error& reason);
  void on(const Departure& departure);

  // Ticket::line, for a connection that has had a request accepted.
  std::uint64_t line_of(const Peer& peer);
  // From now on that request, if it has a ticket of that line, does not commit.
  void fence(std::uint64_t line, std::uint64_t request);

  // The oldest open transactions, the node's own too.
  std::vector<TransactionInfo> list(std::size_t most);
  Status kill(std::uint64_t id);

 private:
  struct Queued {
    Request request;
    std::uint64_t deadline;
  };

  // Whether it is for a batch, and the transaction's number or else the request's id.
  using Key = std::pair<bool, std::uint64_t>;
  struct Connection;

  struct Session {
    Connection* connection;
    Key key;
    Transaction* transaction;
    std::uint32_t next_step = 0;
    std::list<Queued> queue;  // The first is running, if any.
    Answer answer;
    std::uint64_t idle_since = 0;
    Lsn seen;  // The end of the last commit that it may have seen.
  };

  struct Connection {
    std::uint64_t last_id = 0;
    std::uint64_t last_heard = 0;
    std::uint64_t line = 0;  // Of its valid tickets. 0 if it has none.
    bool takes_bundles = false;
    Caller caller;
    MemoryBudget answers;
    std::map<Key, Session> sessions;
  };

  // By transaction id.
  std::map<std::uint64_t, const Session*> by_transaction();
  Error timeout_of(const Session& session, const std::map<std::uint64_t, const Session*>& others) const;
  Status check_room(const Connection& connection) const;
  // Makes the first a packet that is ready to leave, and gives the number of replies in it.
  std::size_t pack(const Connection& connection, std::span<Packet> replies) const;
  void run_next(Session& session);
  void on_finished(Session& session, const Status& outcome);
  Status check_ticket(const Session& session) const;
  Status check_not_stalled(const Session& session) const;
  void commit(Session& session);
  // Answers the first request with an error. Returns whether the session lives on.
  bool fail_first(Session& session, const Error& error, bool changed_nothing);
  void abort(Session& session, const Error& reason);
  void close(Session& session);
  void refuse(const Request& request, const Error& error, bool transaction_open = false);
  template <class Visit>
  void for_each_session(Visit visit);

  Storage& storage_;
  Transactions& transactions_;
  CommitQueue& commits_;
  std::uint64_t random_;
  std::uint64_t lines_made_ = 0;
  Execute execute_;
  NameTable name_table_;
  std::map<Peer, Connection> connections_;
};

}  // namespace regrow::node
