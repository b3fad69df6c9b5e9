#pragma once

#include "cluster/client/channel.hpp"
#include "common/wire/wire.hpp"

// Internal. What the three daemons' protocols have in common.
namespace regrow::client {

template <class Reply>
Result<RequestId> reply_id(const Bytes& reply) {
  return decode_message<Reply>(reply,
                               [](typename Reply::Reader in) -> Result<RequestId> { return in.getId(); });
}

// What `read` makes of a reply of the expected kind, or else the daemon's error.
template <class Reply, class Read>
auto read_reply(const Bytes& reply, typename Reply::Which expected, Read&& read) {
  using Value = std::invoke_result_t<Read, typename Reply::Reader>;
  return decode_message<Reply>(reply, [&](typename Reply::Reader in) -> Result<Value> {
    if (in.isError()) return Failure(read_error(in.getError()));
    if (in.which() != expected) {
      return fail(Errc::malformed, "the reply does not fit the request; check the daemon's address");
    }
    if constexpr (std::is_void_v<Value>) {
      return {};
    } else {
      return read(in);
    }
  });
}

inline std::vector<std::string> read_texts(capnp::List<capnp::Text>::Reader texts) {
  std::vector<std::string> strings;
  for (const auto text : texts) strings.emplace_back(view_of(text));
  return strings;
}

// The error of a request that changes nothing, or that does no harm when it is repeated.
inline Error error_of(const NoReply& failure) {
  return {failure.cause == NoReply::Cause::timed_out ? Errc::timeout : failure.code, failure.message};
}

}  // namespace regrow::client
