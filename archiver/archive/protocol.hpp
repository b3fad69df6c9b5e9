#pragma once

#include <variant>

#include "archiver/archive/archive_set.hpp"
#include "archiver/lookup/lookup.hpp"
#include "archiver/lookup/verification.hpp"
#include "common/wire/access.hpp"

// Between the messages of schemas/archive.capnp and the archiver's own types.
namespace regrow::archiver {

struct StatusQuery {};

struct ChangedPages {
  LsnRange lsns;
};

struct Verify {
  Bytes cursor;
};

struct Trim {
  Lsn lsn;
};

struct Fork {
  Origin origin;
};

struct Drop {};

struct Request {
  std::uint64_t id = 0;
  Identity identity;
  bool urgent = false;
  // An Error is the answer to a message that is refused as it stands.
  std::variant<Error, StatusQuery, Attach, Append, Lookup, TakeOver, Locate, HistoryQuery, ChangedPages,
               Verify, Trim, Fork, Drop, CommitSearch>
      body;

  template <class... Kinds>
  bool is() const {
    return (std::holds_alternative<Kinds>(body) || ...);
  }
};

// An Append points into the message.
Request decode_request(const Bytes& message);
// The database whose log it reads.
DatabaseId subject_of(const Request& request);
Status authorize(const Caller& caller, const Request& request);

Bytes encode_reply(std::uint64_t id, const Error& error);
Bytes encode_reply(std::uint64_t id, Lsn durable_end);
Bytes encode_reply(std::uint64_t id, const Slice& slice);
Bytes encode_reply(std::uint64_t id, const Handover& handover);
Bytes encode_reply(std::uint64_t id, const History& history);
Bytes encode_reply(std::uint64_t id, const CommitsFound& found);
Bytes encode_reply(std::uint64_t id, const std::vector<std::uint32_t>& page_ranges);
Bytes encode_reply(std::uint64_t id, const Verified& verified);
Bytes encode_reply(std::uint64_t id, const std::vector<ArchiveStatus>& archives);

template <class T>
Bytes encode_reply(std::uint64_t id, const Result<T>& result) {
  return result ? encode_reply(id, *result) : encode_reply(id, result.error());
}

}  // namespace regrow::archiver
