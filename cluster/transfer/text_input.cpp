#include "cluster/transfer/text_input.hpp"

#include <algorithm>
#include <cerrno>

#include "cluster/transfer/format.hpp"
#include "cluster/transfer/text.hpp"

namespace regrow::transfer {
using namespace std::string_view_literals;
namespace {

constexpr std::size_t kLeastFetchBytes = 1 * kMiB;
constexpr std::size_t kMostFetchBytes = 16 * kMiB;
// Enough to judge two characters.
constexpr std::size_t kLookaheadBytes = 8;
constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";

std::string marked_encoding(std::string_view bytes) {
  if (bytes.starts_with(kByteOrderMark)) return "UTF-8";
  if (bytes.starts_with("\xff\xfe\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xfe\xff"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xff\xfe")) return "UTF-16LE";
  return bytes.starts_with("\xfe\xff") ? "UTF-16BE" : "";
}

// Without a mark, UTF-16 shows in the zero half of a first character that is ASCII.
std::string unmarked_encoding(std::string_view bytes) {
  if (bytes.size() >= 2 && bytes[1] == '\0') return "UTF-16LE";
  return bytes.starts_with('\0') ? "UTF-16BE" : "";
}

Status check_is_text(std::string_view bytes) {
  if (bytes.starts_with("PK\x03\x04") || bytes.starts_with("\xd0\xcf\x11\xe0"))
    return fail(Errc::invalid_argument, "it is a workbook or a zip file, not text; save the sheet as CSV");
  if (bytes.starts_with("\x1f\x8b") || bytes.starts_with("\x28\xb5\x2f\xfd") ||
      bytes.starts_with("\xfd"
                        "7zXZ"))
    return fail(Errc::invalid_argument, "it is compressed; unpack it into `regrow import TABLE -`");
  return {};
}

// Some real text in Windows-1252 is well-formed UTF-8 too, such as ß before a closing quote. So only what
// UTF-8 makes of Latin letters, of punctuation and of whole words counts, and a word of nothing but accents,
// which is how other alphabets look.
bool speaks_against_windows(std::string_view bytes) {
  const auto lead = static_cast<unsigned char>(bytes.front());
  if (const std::size_t length = character_length(bytes); length > 0)
    return lead <= 0xc5 || lead == 0xe2 || length == 4 || character_length(bytes.substr(length)) > 1;
  const auto is_letter = [](char c) { return static_cast<unsigned char>(c) >= 0xc0; };
  return bytes.size() >= 5 && std::all_of(bytes.begin(), bytes.begin() + 5, is_letter);
}

// The first such place below `end`, or else `end`.
std::size_t find_against_windows(std::string_view bytes, std::size_t end) {
  std::size_t at = ascii_length(bytes);
  while (at < end && !speaks_against_windows(bytes.substr(at))) at += 1 + ascii_length(bytes.substr(at + 1));
  return std::min(at, end);
}

}  // namespace

Result<TextInput> TextInput::open(Source source, const std::string& encoding) {
  TextInput input(std::move(source));
  if (!encoding.empty()) REGROW_TRY(input.choose(encoding));
  REGROW_TRY(input.fetch(kLeastFetchBytes));
  REGROW_TRY(check_is_text(input.undecoded_));
  const std::string marked = marked_encoding(input.undecoded_);
  const std::string found = marked.empty() ? unmarked_encoding(input.undecoded_) : marked;
  // "UTF-16" alone leaves the byte order to the file.
  if (!found.empty() && folded(found).starts_with(folded(encoding))) {
    REGROW_TRY(input.choose(found));
  } else if (!marked.empty()) {
    return fail(Errc::invalid_argument, "it is marked as {}; leave out --encoding", marked);
  }
  REGROW_TRY(input.decode());
  if (input.text().starts_with(kByteOrderMark)) input.consume(kByteOrderMark.size());
  return input;
}

void TextInput::consume(std::size_t bytes) {
  line_ += count_line_ends(text().substr(0, bytes));
  consumed_ += bytes;
}

Status TextInput::extend() {
  REGROW_ASSERT(!is_complete_);
  window_.erase(0, std::exchange(consumed_, 0));
  REGROW_TRY(fetch(std::clamp(window_.size(), kLeastFetchBytes, kMostFetchBytes)));
  return decode();
}

Result<std::size_t> TextInput::await_line(std::size_t limit) {
  for (;;) {
    const std::string_view all = text();
    const auto end = std::find_if(all.begin(), all.end(), [](char c) { return c == '\n' || c == '\r'; });
    const std::string_view rest(end, all.end());
    if (rest.starts_with("\r\n")) return all.size() - rest.size() + 2;
    if (!rest.empty() && rest != "\r") return all.size() - rest.size() + 1;
    if (is_complete_) return all.size();
    if (all.size() > limit) return bad_line(line_, "it is longer than the limit of {} MiB", limit / kMiB);
    REGROW_TRY(extend());
  }
}

Status TextInput::fetch(std::size_t bytes) {
  std::size_t filled = undecoded_.size();
  undecoded_.resize(filled + bytes);
  while (filled < undecoded_.size() && !is_complete_) {
    REGROW_LET(count, source_(std::span(undecoded_).subspan(filled)));
    filled += count;
    is_complete_ = count == 0;
  }
  undecoded_.resize(filled);
  return {};
}

Status TextInput::choose(const std::string& encoding) {
  encoding_ = encoding;
  if (folded(encoding) == "utf8") return {};
  // A suffix such as //IGNORE would drop text silently.
  const Failure unknown =
      fail(Errc::invalid_argument, "{} is not an encoding; `iconv -l` lists them", shown(encoding));
  if (encoding.find('/') != encoding.npos) return unknown;
  iconv_t converter = iconv_open("UTF-8", encoding.c_str());
  if (reinterpret_cast<std::intptr_t>(converter) == -1) return unknown;
  converter_.reset(converter);
  return {};
}

Status TextInput::decode() {
  std::string_view rest = undecoded_;
  // The last bytes wait for those that follow them.
  const auto ripe = [&] {
    return is_complete_ ? rest.size() : rest.size() - std::min(rest.size(), kLookaheadBytes);
  };
  const auto copy = [&](std::size_t length) {
    window_ += rest.substr(0, length);
    rest.remove_prefix(length);
  };

  if (encoding_.empty()) {
    copy(ascii_length(rest));
    if (ripe() > 0) {
      guessed_at_ = line_ + count_line_ends(text());
      REGROW_TRY(choose(character_length(rest) > 0 ? "UTF-8" : "Windows-1252"));
    }
  }
  bool is_invalid = false;
  if (converter_) {
    rest.remove_prefix(
        convert(guessed_at_ == 0 ? rest : rest.substr(0, find_against_windows(rest, ripe())), is_invalid));
  } else if (!encoding_.empty()) {
    copy(utf8_length(rest));
  }
  if (is_invalid || ripe() > 0) return refusal(rest);
  undecoded_.erase(0, undecoded_.size() - rest.size());
  // Old DOS programs end a file with this.
  if (is_complete_ && text().ends_with('\x1a')) window_.pop_back();
  return {};
}

std::size_t TextInput::convert(std::string_view bytes, bool& is_invalid) {
  char* from = const_cast<char*>(bytes.data());
  std::size_t unread = bytes.size();
  for (int error = E2BIG; error == E2BIG;) {
    std::size_t room = unread + kKiB;
    window_.resize(window_.size() + room);
    char* to = window_.data() + window_.size() - room;
    error = iconv(converter_.get(), &from, &unread, &to, &room) == SIZE_MAX ? errno : 0;
    window_.resize(window_.size() - room);
    is_invalid = error == EILSEQ;
  }
  return bytes.size() - unread;
}

Failure TextInput::refusal(std::string_view bytes) const {
  const std::uint64_t line = line_ + count_line_ends(text());
  const std::string place = quoted_text(bytes.substr(0, kLookaheadBytes));
  if (guessed_at_ == 0)
    return bad_line(line, "{} is not {} text; repair the file, or name its encoding with --encoding", place,
                    encoding_);
  if (line == guessed_at_) {
    return bad_line(
        line, "the encoding is unclear at {}; save the file as UTF-8, or name its encoding with --encoding",
        place);
  }
  return bad_line(line,
                  "{} does not read as {}, though line {} does; save all of the file as UTF-8, or name its "
                  "encoding with --encoding",
                  place, encoding_, guessed_at_);
}

}  // namespace regrow::transfer
