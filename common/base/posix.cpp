#include "common/base/posix.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <system_error>

#include "common/base/shortage.hpp"

namespace regrow::posix {
namespace {

Errc code_of(int number) {
  if (number == ENOENT) return Errc::not_found;
  if (number == EEXIST) return Errc::already_exists;
  return number == ENOSPC || number == EDQUOT || number == EFBIG ? Errc::no_space : Errc::io;
}

}  // namespace

Descriptor::~Descriptor() {
  if (number_ >= 0) ::close(number_);
}

Failure failure(std::string_view action, const std::string& path, int number) {
  if (is_shortage(number) && shortage_handler != nullptr) shortage_handler.load()(number, kLastTry);
  return fail(code_of(number), "cannot {} {}: {}", action, path, std::generic_category().message(number));
}

Result<Descriptor> open(const std::string& path, int flags) {
  const int number = retry_on_shortage([&] { return ::open(path.c_str(), flags | O_CLOEXEC, 0644); });
  if (number < 0) return failure((flags & O_CREAT) != 0 ? "create" : "open", path);
  return Descriptor(number);
}

Status write_all(const Descriptor& file, const std::string& path, std::uint64_t offset, ByteView bytes) {
  while (!bytes.empty()) {
    const ssize_t written = retry_on_shortage(
        [&] { return ::pwrite(file.get(), bytes.data(), bytes.size(), static_cast<off_t>(offset)); });
    if (written <= 0) return failure("write", path, written == 0 ? EIO : errno);
    bytes.remove_prefix(written);
    offset += written;
  }
  return {};
}

Status sync_folder(const std::string& folder) {
  REGROW_LET(descriptor, open(folder, O_RDONLY | O_DIRECTORY));
  if (uninterrupted([&] { return ::fsync(descriptor.get()); }) != 0) return failure("sync", folder);
  return {};
}

std::map<std::string, std::string> environment() {
  std::map<std::string, std::string> variables;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    const std::size_t equals = text.find('=');
    if (equals != std::string_view::npos) variables.emplace(text.substr(0, equals), text.substr(equals + 1));
  }
  return variables;
}

std::string parent_folder(std::string_view path) {
  while (path.size() > 1 && path.ends_with('/')) path.remove_suffix(1);
  const std::size_t slash = path.rfind('/');
  if (slash == std::string_view::npos) return ".";
  return std::string(path.substr(0, slash == 0 ? 1 : slash));
}

}  // namespace regrow::posix
