#include "cluster/transfer/formats/text_input.hpp"

#include <algorithm>

#include "cluster/transfer/formats/format.hpp"
#include "cluster/transfer/formats/text.hpp"
#include "common/base/utf8.hpp"

namespace regrow::transfer {
namespace {

constexpr std::size_t kMostFetchBytes = 16 * kMiB;

Status check_is_text(std::string_view bytes) {
  if (bytes.starts_with("PK\x03\x04") || bytes.starts_with("\xd0\xcf\x11\xe0"))
    return fail(Errc::invalid_argument, "it is a workbook or a zip file, not text; save the sheet as CSV");
  if (bytes.starts_with("\x1f\x8b") || bytes.starts_with("\x28\xb5\x2f\xfd") ||
      bytes.starts_with("\xfd"
                        "7zXZ"))
    return fail(Errc::invalid_argument, "it is compressed; unpack it into `regrow import TABLE -`");
  return {};
}

// UTF-16 without a byte-order mark often passes for UTF-8, with a zero byte beside each letter. Big-endian
// text also needs a more exact name than "UTF-16", which iconv takes for little-endian.
Status check_zeros(ByteView bytes, const std::string& named) {
  const std::size_t zero = bytes.substr(0, bytes.find('\n')).find('\0');
  if (zero == bytes.npos || !(named.empty() || (folded(named) == "utf16" && zero % 2 == 0))) return {};
  return bad_line(1, "it has zero bytes, as UTF-16 has, but no byte-order mark; give --encoding {}",
                  zero % 2 == 0 ? "utf-16be" : "utf-16le");
}

}  // namespace

Result<TextInput> TextInput::open(Source source, const std::string& encoding) {
  // Refuse an unknown encoding before a pipe is drained.
  if (!encoding.empty()) REGROW_TRY(Converter::open(encoding));
  TextInput input(std::move(source));
  REGROW_TRY(input.fetch(kFirstBytes));
  REGROW_TRY(check_is_text(input.undecoded_));
  input.encoding_ = Encoding::of(input.undecoded_, encoding);
  if (input.encoding_.mark.empty()) REGROW_TRY(check_zeros(input.undecoded_, encoding));
  input.undecoded_.erase(0, input.encoding_.mark.size());
  REGROW_LET(converter, Converter::open(input.encoding_.name));
  input.converter_ = std::move(converter);
  REGROW_TRY(input.decode());
  return input;
}

void TextInput::consume(std::size_t bytes) {
  REGROW_ASSERT(bytes <= text().size());
  line_ = line_at(bytes);
  consumed_ += bytes;
}

Status TextInput::extend() {
  REGROW_ASSERT(!is_complete_);
  window_.erase(0, std::exchange(consumed_, 0));
  REGROW_TRY(fetch(std::clamp(window_.size(), kFirstBytes, kMostFetchBytes)));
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

Status TextInput::decode() {
  const std::size_t old_size = window_.size();
  const Converter::Progress progress = converter_->append(window_, undecoded_);
  undecoded_.erase(0, progress.bytes);
  // glibc's iconv lets numbers beyond U+10FFFF pass, which are no characters.
  if (const std::size_t end = old_size + utf8_length(ByteView(window_).substr(old_size));
      end < window_.size()) {
    undecoded_ = window_.substr(end);
    window_.resize(end);
    return refusal();
  }
  if (progress.is_invalid || (is_complete_ && !undecoded_.empty())) return refusal();
  if (!is_complete_) return {};
  converter_->append(window_, ByteView());
  // Old DOS programs end a file with Ctrl-Z.
  if (text().ends_with('\x1a')) window_.pop_back();
  return {};
}

Failure TextInput::refusal() const {
  const std::string fault =
      fmt::format("{} is not {} text", quoted_text(undecoded_.substr(0, 8)), one_line(encoding_.name));
  const std::uint64_t line = line_at(text().size());
  if (!encoding_.mark.empty())
    return bad_line(line, "{}, though the file's byte-order mark says so; save all of it as UTF-8", fault);
  if (encoding_.name != Encoding().name)
    return bad_line(line, "{}; repair the file, or name another encoding with --encoding", fault);
  return bad_line(
      line,
      "{}, and bytes do not show which encoding they are in. If all of the file is in another, name it "
      "as `iconv -l` does: Excel uses windows-1250 for Polish or Czech, windows-1251 for Russian and "
      "windows-1254 for Turkish. For Western European text, give --encoding windows-1252",
      fault);
}

}  // namespace regrow::transfer
