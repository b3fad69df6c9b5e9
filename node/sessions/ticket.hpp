#pragma once

#include <optional>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"
#include "common/base/ids.hpp"

// Tickets and receipts. schemas/client.capnp says how clients use them.
namespace regrow::node {

// What a heartbeat's answer gives a client to commit with. A ticket narrows down where that commit can be: on
// one connection, and in one part of the log. On the wire it is these fields in order, little-endian.
struct Ticket {
  Identity identity;
  std::uint64_t nonce = 0;    // The connection's random number. No other connection or process has it.
  Lsn lsn;                    // The log was durable up to here, and a group begins here.
  std::uint64_t unix_us = 0;  // By the clock of the commit records.

  // Names the commit of a request in the log: common/format/commit_search.hpp.
  std::uint64_t stamp(std::uint64_t request) const { return nonce + request; }
  // The latest time that the commit record of a request with this timeout may have.
  std::uint64_t latest_us(std::uint32_t timeout_ms) const;
};

// Names one request that may have committed, so that it can be settled.
struct Receipt {
  Ticket ticket;
  std::uint64_t request = 0;
  std::uint32_t timeout_ms = 0;
};

Bytes encode_ticket(const Ticket& ticket);
Result<Ticket> decode_ticket(ByteView bytes);
Result<Receipt> decode_receipt(ByteView text);

}  // namespace regrow::node
