#include "cluster/admin/folder/free_ports.hpp"

#include <netinet/in.h>
#include <sys/socket.h>

#include <algorithm>
#include <fstream>
#include <numeric>
#include <random>

#include "common/base/posix.hpp"
#include "common/wire/local_socket.hpp"

namespace regrow::cli {
namespace {

constexpr std::string_view kLoopback = "127.0.0.1";
constexpr int kFirstPort = 10000;
constexpr int kLastPort = 65535;

sockaddr_in loopback_port(int port) {
  return {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

bool is_free(int port) {
  const posix::Descriptor probe(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  // As ZeroMQ does, so that the remains of closed connections do not count.
  const int reuse = 1;
  setsockopt(probe.get(), SOL_SOCKET, SO_REUSEADDR, &reuse, sizeof reuse);
  const sockaddr_in address = loopback_port(port);
  return bind(probe.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

}  // namespace

Result<std::vector<Address>> pick_free_addresses(std::size_t count) {
  int first_ephemeral = 32768;
  int last_ephemeral = 60999;
  std::ifstream("/proc/sys/net/ipv4/ip_local_port_range") >> first_ephemeral >> last_ephemeral;

  // The order is random, so that clusters which start together rarely pick the same port. Ephemeral ports are
  // the last resort.
  std::vector<int> ports(kLastPort - kFirstPort + 1);
  std::iota(ports.begin(), ports.end(), kFirstPort);
  std::shuffle(ports.begin(), ports.end(), std::minstd_rand(std::random_device{}()));
  std::stable_partition(ports.begin(), ports.end(),
                        [&](int port) { return port < first_ephemeral || port > last_ephemeral; });

  std::vector<Address> addresses;
  for (const int port : ports) {
    if (is_free(port)) addresses.push_back({std::string(kLoopback), static_cast<std::uint16_t>(port)});
    if (addresses.size() == count) return addresses;
  }
  return fail(Errc::io, "cannot listen on any port of 127.0.0.1; check that the loopback interface is up");
}

bool is_taken(const Result<Address>& address) {
  return address && address->host == kLoopback && address->port >= kFirstPort && !is_free(address->port);
}

bool refuses_connections(const Address& address) {
  if (!address.is_socket() && address.host != kLoopback) return false;
  const Result<posix::Descriptor> connection = dial_local(address);
  return !connection && connection.error().code == Errc::not_found;
}

}  // namespace regrow::cli
