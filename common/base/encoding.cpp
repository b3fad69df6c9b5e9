#include "common/base/encoding.hpp"

#include <cerrno>

namespace regrow {

Encoding Encoding::of(ByteView start, const std::string& named) {
  using namespace std::string_view_literals;
  // The mark of UTF-32LE begins with that of UTF-16LE, so it is tried first.
  constexpr std::pair<ByteView, const char*> kMarks[] = {{"\xef\xbb\xbf", "UTF-8"},
                                                         {"\xff\xfe\0\0"sv, "UTF-32LE"},
                                                         {"\0\0\xfe\xff"sv, "UTF-32BE"},
                                                         {"\xff\xfe", "UTF-16LE"},
                                                         {"\xfe\xff", "UTF-16BE"}};
  for (const auto& [mark, name] : kMarks) {
    if (start.starts_with(mark)) return {name, mark};
  }
  return named.empty() ? Encoding() : Encoding{named, {}};
}

Result<Converter> Converter::open(const std::string& from, const std::string& to) {
  // A suffix such as //IGNORE would drop text silently.
  if (from.find('/') == from.npos) {
    iconv_t handle = iconv_open(to.c_str(), from.c_str());
    if (reinterpret_cast<std::intptr_t>(handle) != -1) return Converter(handle);
  }
  return fail(Errc::invalid_argument, "{} is not an encoding; `iconv -l` lists them", quoted_text(from));
}

Converter::Progress Converter::append(std::string& converted, ByteView piece) {
  char* from = const_cast<char*>(piece.data());
  std::size_t unread = piece.size();
  int error = E2BIG;
  while (error == E2BIG) {
    std::size_t room = unread + kKiB;
    converted.resize(converted.size() + room);
    char* to = converted.data() + converted.size() - room;
    error = iconv(handle_.get(), &from, &unread, &to, &room) == SIZE_MAX ? errno : 0;
    converted.resize(converted.size() - room);
  }
  return {piece.size() - unread, error == EILSEQ};
}

std::uint64_t count_line_ends(std::string_view text) {
  std::uint64_t count = 0;
  for (std::size_t at = text.find('\n'); at != text.npos; at = text.find('\n', at + 1)) ++count;
  for (std::size_t at = text.find('\r'); at != text.npos; at = text.find('\r', at + 1))
    count += text.substr(at).starts_with("\r\n") ? 0 : 1;
  return count;
}

}  // namespace regrow
