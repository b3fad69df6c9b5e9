#pragma once

#include <cerrno>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <utility>

#include "common/base/bytes.hpp"
#include "common/base/error.hpp"

// System calls, for the real ports and for the files that people edit. A daemon's own code uses the ports
// instead, so that the simulator can run it.
namespace regrow::posix {

// Owns a file descriptor, and closes it. A negative number means none.
class Descriptor {
 public:
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  Descriptor& operator=(Descriptor&&) = delete;
  ~Descriptor();

  int get() const { return number_; }

 private:
  int number_;
};

// Repeats a call that a signal interrupts.
template <class Call>
auto uninterrupted(Call call) {
  auto result = call();
  while (result < 0 && errno == EINTR) result = call();
  return result;
}

// "cannot ACTION PATH: CAUSE", with the code that suits the error number.
Failure failure(std::string_view action, const std::string& path, int number = errno);

Result<Descriptor> open(const std::string& path, int flags);
Status write_all(const Descriptor& file, const std::string& path, std::uint64_t offset, ByteView bytes);
Status sync_folder(const std::string& folder);

// This process's environment variables, as they are now.
std::map<std::string, std::string> environment();

// The folder that holds `path`: "." if it names none.
std::string parent_folder(std::string_view path);

}  // namespace regrow::posix
