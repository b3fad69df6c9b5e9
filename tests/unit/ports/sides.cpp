#include "tests/unit/ports/sides.hpp"

#include <netinet/in.h>
#include <sys/socket.h>

#include <cstdlib>
#include <filesystem>
#include <thread>

#include "common/base/posix.hpp"
#include "common/daemon/actor.hpp"

namespace regrow::test {

using namespace std::chrono_literals;

ScratchFolder::ScratchFolder() : path_(std::filesystem::temp_directory_path() / "regrow-ports-XXXXXX") {
  if (mkdtemp(path_.data()) == nullptr) must(Status(posix::failure("create", path_)));
}

ScratchFolder::~ScratchFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

RealSide::RealSide() = default;
RealSide::~RealSide() = default;

ActorRuntime& RealSide::runtime() {
  if (!runtime_) runtime_ = std::make_unique<ActorRuntime>();
  return *runtime_;
}

void RealSide::end_runtime() { runtime_.reset(); }

std::string RealSide::free_address() {
  const posix::Descriptor probe(socket(AF_INET, SOCK_STREAM, 0));
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  REGROW_ASSERT(bind(probe.get(), generic, size) == 0 && getsockname(probe.get(), generic, &size) == 0);
  return "tcp://127.0.0.1:" + std::to_string(ntohs(address.sin_port));
}

bool RealSide::wait_until(const std::function<bool()>& condition) {
  const auto deadline = std::chrono::steady_clock::now() + 60s;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(1ms);
  }
  return true;
}

Bytes read_file(Disk& disk, const std::string& path) {
  const auto file = must(disk.open(path, {}));
  Bytes contents(must(file->size()), '\0');
  contents.resize(must(file->read(0, contents)));
  return contents;
}

std::shared_ptr<File> create_file(Disk& disk, const std::string& path, ByteView contents) {
  auto file = must(disk.open(path, {.create = true}));
  must(file->write(0, contents));
  return file;
}

}  // namespace regrow::test
