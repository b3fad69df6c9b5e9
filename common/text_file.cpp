#include "common/text_file.hpp"

#include <fcntl.h>
#include <iconv.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <filesystem>
#include <optional>

#include "common/posix.hpp"

namespace regrow {
namespace {

constexpr std::size_t kMaxFileBytes = 1 * kMiB;

std::optional<std::string> to_utf8(const char* encoding, std::string bytes) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) return std::nullopt;
  std::string text(3 * bytes.size(), '\0');
  char* from = bytes.data();
  char* to = text.data();
  std::size_t unread = bytes.size();
  std::size_t room = text.size();
  iconv(converter, &from, &unread, &to, &room);
  iconv_close(converter);
  text.resize(text.size() - room);
  return unread == 0 ? std::optional(std::move(text)) : std::nullopt;
}

std::optional<std::string> decode(const std::string& bytes) {
  // Without a mark, UTF-16 shows in the zero half of a first character that is ASCII.
  const bool is_even = bytes.size() >= 2 && bytes.size() % 2 == 0;
  if (bytes.starts_with("\xff\xfe") || (is_even && bytes[1] == '\0')) return to_utf8("UTF-16LE", bytes);
  if (bytes.starts_with("\xfe\xff") || (is_even && bytes[0] == '\0')) return to_utf8("UTF-16BE", bytes);
  if (std::optional<std::string> text = to_utf8("UTF-8", bytes)) return text;
  // Line by line, since an editor or a shell may have added to a file in the other encoding.
  std::string text;
  for (std::size_t begin = 0, end = 0; begin < bytes.size(); begin = end) {
    end = std::min(bytes.find_first_of("\r\n", begin), bytes.size() - 1) + 1;
    const std::string line = bytes.substr(begin, end - begin);
    std::optional<std::string> decoded = to_utf8("UTF-8", line);
    if (!decoded) decoded = to_utf8("WINDOWS-1252", line);
    if (!decoded) return std::nullopt;
    text += *decoded;
  }
  return text;
}

Result<std::string> read_bytes(const std::string& path) {
  REGROW_LET(file, posix::open(path, O_RDONLY));
  std::string bytes;
  std::array<char, 4 * kKiB> chunk{};
  while (bytes.size() <= kMaxFileBytes) {
    const ssize_t count =
        posix::uninterrupted([&] { return ::read(file.get(), chunk.data(), chunk.size()); });
    if (count < 0) return posix::failure("read", path);
    if (count == 0) return bytes;
    bytes.append(chunk.data(), count);
  }
  return fail(Errc::too_large, "{} is over 1MiB; check that it is the right file", path);
}

Status write_and_rename(const std::string& draft, const std::string& path, std::string_view text) {
  REGROW_LET(file, posix::open(draft, O_WRONLY | O_CREAT | O_TRUNC));
  if (struct stat old{}; ::stat(path.c_str(), &old) == 0) {
    if (::fchown(file.get(), old.st_uid, old.st_gid) != 0 && errno != EPERM)
      return posix::failure("set the owner of", draft);
    if (::fchmod(file.get(), old.st_mode & ALLPERMS) != 0) return posix::failure("set the mode of", draft);
  }
  REGROW_TRY(posix::write_all(file, draft, 0, text));
  if (::fsync(file.get()) != 0) return posix::failure("sync", draft);
  if (::rename(draft.c_str(), path.c_str()) != 0) return posix::failure("replace", path);
  return posix::sync_folder(posix::parent_folder(path));
}

}  // namespace

Result<std::string> load_text(const std::string& path) {
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  REGROW_LET(bytes, read_bytes(path));
  const std::optional<std::string> decoded = decode(bytes);
  if (!decoded) return fail(Errc::invalid_argument, "{} is not text; save it as UTF-8", path);
  std::string_view rest = *decoded;
  if (rest.starts_with(kByteOrderMark)) rest.remove_prefix(kByteOrderMark.size());
  // Old DOS programs end a file with this.
  if (rest.ends_with('\x1a')) rest.remove_suffix(1);
  std::string text;
  for (; !rest.empty(); rest.remove_prefix(1)) {
    if (!rest.starts_with("\r\n")) text += rest.front() == '\r' ? '\n' : rest.front();
  }
  return text;
}

Status save_text(const std::string& path, std::string_view text) {
  // A link stays a link.
  std::error_code missing;
  std::string target = std::filesystem::canonical(path, missing);
  if (missing) target = path;
  const std::string draft = fmt::format("{}.{}.draft", target, getpid());
  Status saved = write_and_rename(draft, target, text);
  if (!saved) ::unlink(draft.c_str());
  return saved;
}

std::vector<TextLine> content_lines(std::string_view text) {
  constexpr std::string_view kSpaces = " \t";
  std::vector<TextLine> lines;
  for (std::size_t begin = 0, number = 1; begin < text.size(); ++number) {
    const std::string_view line = text.substr(begin, text.find('\n', begin) - begin);
    begin += line.size() + 1;
    const std::size_t first = line.find_first_not_of(kSpaces);
    if (first == std::string_view::npos || line[first] == '#') continue;
    lines.push_back({number, line.substr(first, line.find_last_not_of(kSpaces) + 1 - first)});
  }
  return lines;
}

}  // namespace regrow
