#pragma once

#include <map>
#include <optional>
#include <vector>

#include "node/sessions/request.hpp"
#include "schemas/client.capnp.h"

// A client's requests and replies as values that own their bytes. schemas/client.capnp says what they mean.
namespace regrow::node {

using Kind = Operation::Kind;
using Ending = Batch::Ending;
using Contents = std::map<Bytes, Bytes>;

struct Op {
  Kind kind = Kind::get;
  Bytes key;
  Bytes value;
  std::optional<Bytes> end;
  std::uint32_t offset = 0;
  std::uint32_t length = UINT32_MAX;
  std::uint32_t limit = 0;
  std::int64_t delta = 0;
  bool for_update = false;
  bool reverse = false;
  bool read_committed = false;
  bool required = false;
  std::string table = "t";
  bool skip_locked = false;
  bool whole_value = false;
};
using Ops = std::vector<Op>;

inline Op get(Bytes key) { return {Kind::get, std::move(key)}; }
inline Op put(Bytes key, Bytes value) { return {Kind::put, std::move(key), std::move(value)}; }
inline Op erase(Bytes key) { return {Kind::erase, std::move(key)}; }
inline Op scan(Bytes from = {}, std::optional<Bytes> end = {}) {
  return {Kind::scan, std::move(from), {}, std::move(end)};
}

// Keys that sort as their numbers do, and puts of a stretch of them.
Bytes key_of(std::size_t number);
Ops puts(std::size_t first, std::size_t end, const Bytes& value);

// A transaction, as its client knows it. Its id is its commit's token too.
struct Txn {
  std::uint64_t id = 0;
  std::uint32_t step = 0;
  std::optional<Durability> durability;
  std::uint32_t timeout_ms = 0;
  Bytes ticket;
};

struct Outcome {
  bool found = false;
  bool more = false;
  std::int64_t number = 0;
  Bytes value;
  std::vector<std::pair<Bytes, Bytes>> rows;

  friend bool operator==(const Outcome&, const Outcome&) = default;
};

struct NodeStatus {
  std::uint32_t open_transactions = 0;
  std::uint32_t dirty_pages = 0;
  std::uint64_t pages_repaired = 0;
  std::uint64_t log_bytes = 0;
  Bytes segments;  // A SegmentState each.
};

struct Reply {
  std::uint64_t id = 0;
  std::optional<Error> error;
  bool transaction_open = false;
  std::vector<Outcome> outcomes;
  std::vector<std::string> texts;  // Tables, or the problems that a check found.
  NodeStatus status;
  Bytes ticket;
  std::optional<bool> committed;

  bool fails_with(Errc code) const { return error && error->code == code; }
};

Bytes encode_batch(std::uint64_t id, const Txn& txn, const Ops& ops, Ending ending);
Bytes encode_command(std::uint64_t id, wire::Request::Which kind, const std::string& text,
                     std::uint32_t timeout_ms = 0);
Reply decode_reply(const Bytes& body);

}  // namespace regrow::node
