#pragma once

#include <utility>

#include "common/net/network.hpp"
#include "common/wire/bundle.hpp"

namespace regrow {

// Gathers messages that are to be sent together, and joins adjacent messages for one peer into bundles
// (common/wire/bundle.hpp). The messages keep their order. A sender owns it, on one thread.
class Bundler {
 public:
  // Without `may_share`, the message gets a packet of its own, since its peer may not know bundles.
  void add(Packet message, bool may_share = true) {
    const std::size_t size = message.body.size();
    const bool is_open = may_share && size < kFullBundleBytes;
    if (!is_open || frames_.empty() || !frames_.back().is_open || messages_.back().peer != message.peer)
      frames_.emplace_back();
    Frame& frame = frames_.back();
    ++frame.messages;
    frame.bytes += size;
    frame.is_open = is_open && frame.bytes < kFullBundleBytes && frame.messages < kMaxBundleMessages;
    bytes_ += size;
    messages_.push_back(std::move(message));
  }

  std::size_t size() const { return messages_.size(); }
  bool empty() const { return messages_.empty(); }
  std::size_t bytes() const { return bytes_; }

  std::vector<Packet> take() {
    std::vector<Packet> packets;
    auto next = messages_.begin();
    for (const Frame& frame : frames_) {
      const auto end = next + static_cast<std::ptrdiff_t>(frame.messages);
      Bytes& body = packets.emplace_back(std::move(*next++)).body;
      body.reserve(frame.bytes);
      for (; next != end; ++next) body += next->body;
    }
    messages_.clear();
    frames_.clear();
    bytes_ = 0;
    return packets;
  }

  void send_on(Socket& socket) {
    if (!empty()) socket.send(take());
  }

 private:
  struct Frame {
    std::size_t messages = 0;
    std::size_t bytes = 0;
    bool is_open = false;  // A further message may join.
  };

  std::vector<Packet> messages_;
  std::vector<Frame> frames_;
  std::size_t bytes_ = 0;
};

}  // namespace regrow
