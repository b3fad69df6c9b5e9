#include "common/wire/bundle.hpp"

namespace regrow {
namespace {

// The size of the first message, from its segment table. If the table promises more bytes than there are, the
// size of `bytes`.
std::size_t first_message_bytes(ByteView bytes) {
  constexpr std::uint64_t kWordBytes = 8;
  ByteReader table(bytes);
  const std::uint64_t segments = std::uint64_t{table.fixed<std::uint32_t>()} + 1;
  std::uint64_t words = segments / 2 + 1;
  for (std::uint64_t i = 0; i < segments && table.ok(); ++i) words += table.fixed<std::uint32_t>();
  return table.ok() && words <= bytes.size() / kWordBytes ? words * kWordBytes : bytes.size();
}

}  // namespace

std::vector<Bytes> split_bundle(Bytes frame) {
  std::vector<Bytes> messages;
  if (first_message_bytes(frame) == frame.size()) {
    messages.push_back(std::move(frame));
    return messages;
  }
  for (ByteView rest = frame; !rest.empty(); rest.remove_prefix(messages.back().size())) {
    const bool is_past_limit = messages.size() == kMaxBundleMessages;
    messages.emplace_back(rest.substr(0, is_past_limit ? rest.size() : first_message_bytes(rest)));
  }
  return messages;
}

}  // namespace regrow
