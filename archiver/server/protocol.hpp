#pragma once

#include "archiver/archive/archive_set.hpp"
#include "archiver/lookup/lookup.hpp"
#include "archiver/verify/verification.hpp"
#include "common/wire/access.hpp"

// The archiver's side of its protocol (common/peers/archive.hpp): who may ask what, and its results as
// replies.
namespace regrow::archiver {

// The database whose log the request reads.
DatabaseId subject_of(const Request& request);
Status authorize(const Caller& caller, const Request& request);

Bytes encode_reply(std::uint64_t id, const Slice& slice);
Bytes encode_reply(std::uint64_t id, const Handover& handover);

template <class T>
Bytes encode_reply(std::uint64_t id, const Result<T>& result) {
  return result ? encode_reply(id, *result) : encode_reply(id, result.error());
}

}  // namespace regrow::archiver
