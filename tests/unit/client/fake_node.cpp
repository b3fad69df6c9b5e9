#include "tests/unit/client/fake_node.hpp"

#include <chrono>
#include <zmq.hpp>

#include "cluster/admin/folder/free_ports.hpp"
#include "common/wire/bundle.hpp"
#include "common/wire/wire.hpp"
#include "tests/support/results.hpp"

namespace regrow::test {

struct FakeNode::Socket {
  zmq::context_t context;
  zmq::socket_t router{context, zmq::socket_type::router};
  zmq::message_t sender;
  std::vector<Bytes> unread;  // Of its last frame.
};

FakeNode::FakeNode() : address_(must(cli::pick_free_addresses(1)).front().text()) {}
FakeNode::~FakeNode() = default;

void FakeNode::listen() {
  socket_ = std::make_unique<Socket>();
  socket_->router.set(zmq::sockopt::linger, 0);
  socket_->router.set(zmq::sockopt::rcvtimeo, 2);
  socket_->router.bind(address_);
}

void FakeNode::close() { socket_.reset(); }

std::optional<FakeNode::Request> FakeNode::try_receive() {
  std::vector<Bytes>& unread = socket_->unread;
  if (unread.empty()) {
    zmq::message_t frame;
    if (!socket_->router.recv(socket_->sender) || !socket_->router.recv(frame)) return std::nullopt;
    unread = split_bundle(frame.to_string());
  }
  const Bytes body = std::move(unread.front());
  unread.erase(unread.begin());
  return must(decode_message<wire::Request>(body, [&](wire::Request::Reader in) -> Result<Request> {
    Request request{socket_->sender.to_string(), in.getId(), in.getTimeoutMs(), in.which()};
    request.ticket = view_of(in.getTicket());
    if (in.isSettle()) request.receipt = view_of(in.getSettle());
    if (in.isBatch()) {
      request.transaction = in.getBatch().getTransaction();
      request.step = in.getBatch().getStep();
      request.ending = in.getBatch().getEnding();
      request.operations = in.getBatch().getOperations().size();
    }
    return request;
  }));
}

FakeNode::Request FakeNode::receive(const std::function<void()>& drive, wire::Request::Which kind) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(60);
  while (std::chrono::steady_clock::now() < deadline) {
    drive();
    const std::optional<Request> request = try_receive();
    if (request && request->kind == kind) return *request;
    if (!request) continue;
    if (request->kind == wire::Request::STATUS) {
      answer_status(*request, {database, epoch});
      continue;
    }
    if (request->kind != wire::Request::HEARTBEAT) throw std::runtime_error("an unexpected request came");
    send(*request, encode_message<wire::Reply>([&](wire::Reply::Builder reply) {
      reply.setId(request->id);
      reply.setDone();
      reply.setTicket(as_data(ticket));
    }));
  }
  throw std::runtime_error("no request came");
}

void FakeNode::answer(const Request& request, ByteView value) {
  send(request, encode_message<wire::Reply>([&](wire::Reply::Builder reply) {
         reply.setId(request.id);
         reply.setTransactionOpen(request.ending == wire::Batch::Ending::KEEP_OPEN);
         for (auto result : reply.initResults(request.operations)) {
           result.setFound(true);
           result.setValue(as_data(value));
         }
       }));
}

void FakeNode::answer_settle(const Request& request, bool committed) {
  send(request, encode_message<wire::Reply>([&](wire::Reply::Builder reply) {
         reply.setId(request.id);
         reply.setCommitted(committed);
       }));
}

void FakeNode::refuse(const Request& request, wire::ErrorCode code, bool transaction_open) {
  send(request, encode_message<wire::Reply>([&](wire::Reply::Builder reply) {
         reply.setId(request.id);
         reply.setTransactionOpen(transaction_open);
         reply.setNotServing(is_standby);
         reply.initError().setCode(code);
       }));
}

std::optional<FakeNode::Request> FakeNode::serve_status(Identity identity) {
  while (std::optional<Request> request = socket_ ? try_receive() : std::nullopt) {
    if (request->kind == wire::Request::BATCH) return request;
    if (request->kind == wire::Request::STATUS) answer_status(*request, identity);
  }
  return std::nullopt;
}

void FakeNode::answer_status(const Request& request, Identity identity) {
  send(request, encode_message<wire::Reply>([&](wire::Reply::Builder reply) {
         reply.setId(request.id);
         reply.setNotServing(is_standby);
         write_identity(reply.initStatus().initIdentity(), identity);
       }));
}

void FakeNode::send(const Request& request, ByteView frame) {
  socket_->router.send(zmq::buffer(request.peer), zmq::send_flags::sndmore);
  socket_->router.send(zmq::buffer(frame), zmq::send_flags::none);
}

}  // namespace regrow::test
