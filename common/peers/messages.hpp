#pragma once

// What the protocols of the archiver (archive.hpp) and of backupd (backup.hpp) have in common. This folder
// has each message as a plain struct, with the only code that encodes and decodes it. It does no I/O, so the
// daemons, the client and the simulator all use it. The files in schemas/ say what each field means.
//
// A decoded message borrows its bulk bytes (log, pages and blocks) as views into the encoded message, which
// must outlive those views.

#include <variant>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"
#include "common/base/ids.hpp"
#include "common/peers/failover.hpp"

namespace regrow {

// One step of a verification of either daemon's files.
struct Verified {
  std::uint32_t files = 0;
  std::uint64_t bytes = 0;
  std::uint64_t total_bytes = 0;
  std::vector<std::string> problems;
  Bytes cursor;  // For the next step. Empty after the last step.
};

template <class... Kinds>
struct PeerRequest {
  // Decoding gives an Error for a request that cannot be served as it stands. That error is its answer.
  using Body = std::variant<Error, Kinds...>;

  std::uint64_t id = 0;
  Identity identity;
  Body body;

  template <class... Wanted>
  bool is() const {
    return (std::holds_alternative<Wanted>(body) || ...);
  }
};

// Whether the daemon only cannot answer just now, so that the same request is worth sending again (R12).
inline bool is_transient(const Error& error) {
  return error.code == Errc::busy || error.code == Errc::unavailable;
}

template <class... Kinds>
struct PeerReply {
  // The first alternative stands for a kind of reply that this release does not know.
  using Body = std::variant<std::monostate, Error, Kinds...>;

  std::uint64_t id = 0;
  Body body;
  // The bytes could not be decoded. `body` then says why, and `id` is 0 unless that much could be read.
  bool is_garbled = false;
  std::optional<Standing> standing;  // The schemas say which replies have one.

  const Error* error() const { return std::get_if<Error>(&body); }

  // Moves out the answer, which must be of this kind. The daemon's error gets `context` in front, if given.
  template <class Answer>
  Result<Answer> take(std::string_view context = {}) {
    if (auto* answer = std::get_if<Answer>(&body)) return std::move(*answer);
    if (error() == nullptr)
      return fail(Errc::malformed, "the reply does not fit the request; check the daemon's address");
    return context.empty() ? Failure(*error()) : with_context(*error(), context);
  }
};

}  // namespace regrow
