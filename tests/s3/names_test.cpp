// Endpoints with names, which this program resolves by itself. All their addresses are loopback.

#include <dlfcn.h>
#include <netdb.h>
#include <unistd.h>

#include <thread>

#include "tests/s3/fixture.hpp"

// It takes the place of the C library's for libcurl. two.test has two addresses, and slow.test takes a while.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): the header's names are reserved.
extern "C" int getaddrinfo(const char* name, const char* service, const addrinfo* hints, addrinfo** found) {
  static const auto real = reinterpret_cast<decltype(&getaddrinfo)>(::dlsym(RTLD_NEXT, "getaddrinfo"));
  const std::string_view host = name == nullptr ? "" : name;
  if (!host.ends_with(".test")) return real(name, service, hints, found);
  if (host == "slow.test") std::this_thread::sleep_for(std::chrono::milliseconds(500));
  if (host != "two.test") return real("127.0.0.1", service, hints, found);
  const int error = real("127.0.0.2", service, hints, found);
  return error != 0 ? error : real("127.0.0.1", service, hints, &(*found)->ai_next);
}

namespace regrow::test {
namespace {

struct Named : S3Fixture {
  Named() {
    // Or else a name would go to the system's resolver.
    BOOST_TEST_REQUIRE(::dlsym(RTLD_DEFAULT, "getaddrinfo") == reinterpret_cast<void*>(&getaddrinfo));
    ::setenv("no_proxy", "*", 1);
    must(put(*direct, "a", "x"));
  }
  ~Named() { ::unsetenv("no_proxy"); }

  void use_host(const char* host) {
    variables["AWS_ENDPOINT_URL"] = fmt::format("http://{}:{}", host, proxy.port());
  }
};

BOOST_FIXTURE_TEST_SUITE(names, Named)

BOOST_AUTO_TEST_CASE(the_second_address_is_tried_while_the_first_is_silent) {
  // A listener whose backlog is full drops new connections, as a host that is down does.
  const sockaddr_in first{
      .sin_family = AF_INET, .sin_port = htons(proxy.port()), .sin_addr = {htonl(INADDR_LOOPBACK + 1)}};
  const auto* address = reinterpret_cast<const sockaddr*>(&first);
  const int listener = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  const int filler = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  BOOST_TEST_REQUIRE((::bind(listener, address, sizeof first) == 0 && ::listen(listener, 0) == 0 &&
                      ::connect(filler, address, sizeof first) == 0));
  use_host("two.test");
  BOOST_TEST(must(open({.silence = 600ms})->get("a")).bytes == "x");
  ::close(filler);
  ::close(listener);
}

BOOST_AUTO_TEST_CASE(a_lookup_may_take_longer_than_connecting_may) {
  use_host("slow.test");
  BOOST_TEST(must(open({.silence = 200ms})->get("a")).bytes == "x");
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
