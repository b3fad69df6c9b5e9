#include "node/sessions/ticket.hpp"

#include <kj/encoding.h>

#include <algorithm>

#include "common/wire/receipt.hpp"

namespace regrow::node {
namespace {

constexpr std::size_t kTicketBytes = 36;
constexpr std::size_t kReceiptDigits = 2 * (kTicketBytes + 16);
// Allows for the ticket's age when it is used, and for the request's way to the node.
constexpr std::uint64_t kSlackUs = 60'000'000;

}  // namespace

std::uint64_t Ticket::latest_us(std::uint32_t timeout_ms) const {
  return timeout_ms == 0 ? UINT64_MAX : unix_us + std::uint64_t{timeout_ms} * 1000 + kSlackUs;
}

// C++ clients of release 0.1.0 rely on the database's id coming first.
Bytes encode_ticket(const Ticket& ticket) {
  Bytes bytes;
  append_fixed(bytes, ticket.identity.database.value);
  append_fixed(bytes, ticket.identity.epoch.value);
  for (const std::uint64_t field : {ticket.nonce, ticket.lsn.value, ticket.unix_us})
    append_fixed(bytes, field);
  return bytes;
}

Result<Ticket> decode_ticket(ByteView bytes) {
  ByteReader in(bytes);
  const Ticket ticket{{DatabaseId{in.fixed<std::uint64_t>()}, Epoch{in.fixed<std::uint32_t>()}},
                      in.fixed<std::uint64_t>(),
                      Lsn{in.fixed<std::uint64_t>()},
                      in.fixed<std::uint64_t>()};
  if (bytes.size() == kTicketBytes && ticket.nonce != 0) return ticket;
  return fail(Errc::invalid_argument,
              "the request's ticket is damaged; send it as the heartbeat's answer had it");
}

Result<Receipt> decode_receipt(ByteView text) {
  const auto damaged = [&] {
    return fail(Errc::invalid_argument, "{} is not a whole receipt; give all {} hex digits, as they were",
                quoted_text(text), kReceiptDigits);
  };
  if (text.size() != kReceiptDigits) return damaged();
  const auto bytes = kj::decodeHex(kj::arrayPtr(text.data(), text.size()));
  ByteReader in({bytes.asChars().begin(), bytes.size()});
  const ByteView raw_ticket = in.bytes(kTicketBytes);
  const Result<Ticket> ticket = decode_ticket(raw_ticket);
  const auto request = in.fixed<std::uint64_t>();
  const auto timeout_ms = in.fixed<std::uint32_t>();
  const auto same_digit = [](unsigned char given, char made) { return std::tolower(given) == made; };
  if (!ticket || !std::ranges::equal(text, make_receipt(raw_ticket, request, timeout_ms), same_digit))
    return damaged();
  return Receipt{*ticket, request, timeout_ms};
}

}  // namespace regrow::node
