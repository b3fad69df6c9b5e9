#pragma once

#include <capnp/message.h>
#include <capnp/serialize.h>

#include <type_traits>
#include <vector>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"
#include "common/base/ids.hpp"
#include "schemas/common.capnp.h"

// Converts between Cap'n Proto messages and the bytes of a packet.
namespace regrow {

inline ByteView view_of(capnp::Data::Reader data) { return {data.asChars().begin(), data.size()}; }
inline ByteView view_of(capnp::Text::Reader text) { return {text.begin(), text.size()}; }
inline capnp::Data::Reader as_data(ByteView bytes) {
  return {reinterpret_cast<const kj::byte*>(bytes.data()), bytes.size()};
}

// `out` must have the size of `texts`.
void write_texts(capnp::List<capnp::Text>::Builder out, const std::vector<std::string>& texts);
Error read_error(wire::Error::Reader error);
void write_error(wire::Error::Builder out, const Error& error);
Identity read_identity(wire::Identity::Reader identity);
void write_identity(wire::Identity::Builder out, Identity identity);

namespace detail {
Bytes flatten(capnp::MessageBuilder& message);
kj::ArrayPtr<const capnp::word> words_of(const Bytes& body);
capnp::ReaderOptions reader_options(const Bytes& body);
Failure malformed(const kj::Exception& exception);
}  // namespace detail

// The bytes of a message whose root `fill` has filled in.
template <class Root, class Fill>
Bytes encode_message(Fill&& fill, std::size_t expected_bytes = 1024) {
  capnp::MallocMessageBuilder message(static_cast<unsigned>(expected_bytes / sizeof(capnp::word) + 16));
  fill(message.initRoot<Root>());
  return detail::flatten(message);
}

// Calls `use`, which returns a Result, with the root of an untrusted message. Cap'n Proto checks each field
// as it is read, so a fault anywhere in `use` gives malformed: read all fields before acting on any.
// Readers end with the call. Views of Data and Text point into `body`, and last as long as it does.
template <class Root, class Use>
auto decode_message(const Bytes& body, Use&& use) -> std::invoke_result_t<Use, typename Root::Reader> {
  try {
    capnp::FlatArrayMessageReader message(detail::words_of(body), detail::reader_options(body));
    return use(message.getRoot<Root>());
  } catch (const kj::Exception& exception) {
    return detail::malformed(exception);
  }
}

// A reply of any of the protocols that carries only an error.
template <class Reply>
Bytes encode_error(std::uint64_t id, const Error& error) {
  return encode_message<Reply>([&](typename Reply::Builder reply) {
    reply.setId(id);
    write_error(reply.initError(), error);
  });
}

}  // namespace regrow
