#include "common/http/peer_user.hpp"

#include <linux/inet_diag.h>
#include <linux/netlink.h>
#include <linux/sock_diag.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <cstring>

#include "common/base/posix.hpp"

namespace regrow::http {
namespace {

void describe_end(const sockaddr_storage& end, __be16& port, __be32* host) {
  if (end.ss_family == AF_INET6) {
    const auto& ipv6 = reinterpret_cast<const sockaddr_in6&>(end);
    port = ipv6.sin6_port;
    std::memcpy(host, &ipv6.sin6_addr, sizeof ipv6.sin6_addr);
  } else {
    const auto& ipv4 = reinterpret_cast<const sockaddr_in&>(end);
    port = ipv4.sin_port;
    *host = ipv4.sin_addr.s_addr;
  }
}

}  // namespace

std::optional<uid_t> peer_user(int connection) {
  sockaddr_storage own{};
  sockaddr_storage peer{};
  socklen_t own_size = sizeof own;
  socklen_t peer_size = sizeof peer;
  if (getsockname(connection, reinterpret_cast<sockaddr*>(&own), &own_size) != 0 ||
      getpeername(connection, reinterpret_cast<sockaddr*>(&peer), &peer_size) != 0)
    return std::nullopt;

  struct {
    nlmsghdr header;
    inet_diag_req_v2 body;
  } question{{.nlmsg_len = sizeof question, .nlmsg_type = SOCK_DIAG_BY_FAMILY, .nlmsg_flags = NLM_F_REQUEST},
             {.sdiag_family = static_cast<__u8>(peer.ss_family),
              .sdiag_protocol = IPPROTO_TCP,
              .idiag_states = ~0U}};
  inet_diag_sockid& wanted = question.body.id;
  describe_end(peer, wanted.idiag_sport, wanted.idiag_src);
  describe_end(own, wanted.idiag_dport, wanted.idiag_dst);
  wanted.idiag_cookie[0] = wanted.idiag_cookie[1] = INET_DIAG_NOCOOKIE;

  struct {
    nlmsghdr header;
    inet_diag_msg body;
  } answer{};
  // The kernel answers within the call that asks.
  const posix::Descriptor kernel(socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG));
  if (kernel.get() < 0 || send(kernel.get(), &question, sizeof question, 0) < 0 ||
      recv(kernel.get(), &answer, sizeof answer, MSG_DONTWAIT) != sizeof answer ||
      answer.header.nlmsg_type != SOCK_DIAG_BY_FAMILY)
    return std::nullopt;
  // A closed socket has no inode, and shows as root's. For a socket that is gone, the kernel describes any
  // listener on its port instead.
  if (answer.body.idiag_inode == 0 || answer.body.idiag_state == TCP_LISTEN) return std::nullopt;
  return answer.body.idiag_uid;
}

}  // namespace regrow::http
