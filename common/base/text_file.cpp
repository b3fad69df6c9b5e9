#include "common/base/text_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <filesystem>

#include "common/base/posix.hpp"

namespace regrow {
namespace {

constexpr std::size_t kMaxFileBytes = 1 * kMiB;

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

Result<TextFile> TextFile::read(const std::string& path) {
  REGROW_LET(bytes, read_bytes(path));
  TextFile file{.encoding = Encoding::of(bytes)};
  const auto place = [&](std::size_t offset) {
    return fmt::format("{}:{}", path, 1 + count_line_ends(std::string_view(file.text).substr(0, offset)));
  };
  REGROW_LET(converter, Converter::open(file.encoding.name));
  for (ByteView rest = ByteView(bytes).substr(file.encoding.mark.size());; rest.remove_prefix(1)) {
    rest.remove_prefix(converter.append(file.text, rest).bytes);
    if (rest.empty()) break;
    if (file.verdict) {
      file.verdict =
          fail(Errc::invalid_argument,
               "{}: the byte {} is not {} text; save all of the file as UTF-8, in an editor or with "
               "`iconv -f ITS_ENCODING -t UTF-8`",
               place(file.text.size()), quoted_text(rest.substr(0, 1)), file.encoding.name);
    }
    file.text += '?';
  }
  if (const std::size_t zero = file.text.find('\0'); zero != std::string::npos) {
    file.verdict = fail(Errc::invalid_argument,
                        "{}: there is a zero byte, so this part may be UTF-16 without a byte-order mark, as "
                        "PowerShell's >> adds it; save all of the file as UTF-8",
                        place(zero));
  }
  file.has_end_mark = file.text.ends_with('\x1a');
  if (file.has_end_mark) file.text.pop_back();
  return file;
}

Status TextFile::save(const std::string& path) const {
  REGROW_LET(converter, Converter::open("UTF-8", encoding.name));
  const std::string whole = text + (has_end_mark ? "\x1a" : "");
  Bytes bytes(encoding.mark);
  if (converter.append(bytes, whole).bytes < whole.size())
    return fail(Errc::invalid_argument, "the new text of {} is not UTF-8; type it as that", path);
  return save_text(path, bytes);
}

std::string TextFile::lines() const {
  std::string plain;
  for (std::string_view rest = text; !rest.empty(); rest.remove_prefix(1)) {
    if (!rest.starts_with("\r\n")) plain += rest.front() == '\r' ? '\n' : rest.front();
  }
  return plain;
}

Result<std::string> load_text(const std::string& path) {
  REGROW_LET(file, TextFile::read(path));
  REGROW_TRY(file.verdict);
  return file.lines();
}

Status save_text(const std::string& path, std::string_view text) {
  // If the path is a symbolic link, its target is replaced, so that the link stays.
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
