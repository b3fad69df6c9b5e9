#include "common/wire/wire.hpp"

#include <kj/debug.h>

#include "common/base/limits.hpp"

namespace regrow {

static_assert(static_cast<int>(Errc::denied) == static_cast<int>(wire::ErrorCode::DENIED));

void write_texts(capnp::List<capnp::Text>::Builder out, const std::vector<std::string>& texts) {
  for (unsigned i = 0; i < out.size(); ++i) out.set(i, texts[i]);
}

Error read_error(wire::Error::Reader error) {
  const auto code = static_cast<Errc>(error.getCode());
  return {code <= Errc::denied ? code : Errc::internal, std::string(view_of(error.getMessage()))};
}

void write_error(wire::Error::Builder out, const Error& error) {
  out.setCode(static_cast<wire::ErrorCode>(error.code));
  out.setMessage(error.message);
}

Identity read_identity(wire::Identity::Reader identity) {
  return {DatabaseId{identity.getDatabase()}, Epoch{identity.getEpoch()}};
}

void write_identity(wire::Identity::Builder out, Identity identity) {
  out.setDatabase(identity.database.value);
  out.setEpoch(identity.epoch.value);
}

namespace detail {

Bytes flatten(capnp::MessageBuilder& message) {
  const auto segments = message.getSegmentsForOutput();
  Bytes body;
  body.reserve(capnp::computeSerializedSizeInWords(segments) * sizeof(capnp::word));
  append_fixed(body, static_cast<std::uint32_t>(segments.size() - 1));
  for (const auto& segment : segments) append_fixed(body, static_cast<std::uint32_t>(segment.size()));
  if (segments.size() % 2 == 0) append_fixed(body, std::uint32_t{0});
  for (const auto& segment : segments) body.append(segment.asChars().begin(), segment.asChars().size());
  return body;
}

kj::ArrayPtr<const capnp::word> words_of(const Bytes& body) {
  KJ_REQUIRE(body.size() >= 2 * sizeof(capnp::word) && body.size() % sizeof(capnp::word) == 0,
             "its size is not that of a Cap'n Proto message");
  // From 16 bytes on, a string's bytes come from the allocator, which aligns them.
  REGROW_ASSERT(reinterpret_cast<std::uintptr_t>(body.data()) % alignof(capnp::word) == 0);
  return {reinterpret_cast<const capnp::word*>(body.data()), body.size() / sizeof(capnp::word)};
}

capnp::ReaderOptions reader_options(const Bytes& body) {
  // Pointers that share a target could make a small message as costly as a huge one.
  constexpr std::size_t kPasses = 4;
  return {kPasses * body.size() / sizeof(capnp::word) + 64, kMaxMessageNesting};
}

Failure malformed(const kj::Exception& exception) {
  return fail(Errc::malformed, "malformed message ({}); check that both sides speak Regrow's protocol",
              exception.getDescription().cStr());
}

}  // namespace detail
}  // namespace regrow
