#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace regrow::test {

// Reads and writes the parts of HTTP/1.1 messages on a blocking socket, which it borrows.
class HttpStream {
 public:
  explicit HttpStream(int socket) : socket_(socket), buffer_(kBufferBytes, '\0') {}

  // Up to and with `end`. Nothing if the connection ends first.
  std::optional<std::string> read_through(std::string_view end);
  // 1 to `most` bytes, which last until the next read, or none at the connection's end.
  std::string_view read_some(std::size_t most);
  bool write(std::string_view bytes) const;

 private:
  static constexpr std::size_t kBufferBytes = 256 * 1024;

  bool fill();

  int socket_;
  std::string buffer_;
  std::string_view unread_;
};

// The value of a header in a message's head, or "".
std::string header_of(const std::string& head, const std::string& name);

struct Listener {
  int socket = -1;
  std::uint16_t port = 0;
};
// On a free port of 127.0.0.1. The caller closes it.
Listener listen_on_loopback();
// -1 if nobody listens there.
int connect_to_loopback(std::uint16_t port);
void send_without_delay(int socket);

}  // namespace regrow::test
