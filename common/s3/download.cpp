#include "common/s3/download.hpp"

#include <algorithm>

namespace regrow::s3 {
namespace {

constexpr std::size_t kRangeBytes = 4 * kMiB;
constexpr std::size_t kRangesAtOnce = 8;
constexpr std::size_t kMaxSmallObjectBytes = 16 * kMiB;

struct ContentRange {
  std::uint64_t first = 0;
  std::uint64_t last = 0;
};

// "bytes FIRST-LAST/TOTAL"
std::optional<ContentRange> parse_content_range(std::string_view text) {
  constexpr std::string_view kUnit = "bytes ";
  const std::size_t dash = text.find('-');
  const std::size_t slash = text.find('/', dash);
  if (!text.starts_with(kUnit) || slash == text.npos) return std::nullopt;
  const auto first = parse_number(text.substr(kUnit.size(), dash - kUnit.size()));
  const auto last = parse_number(text.substr(dash + 1, slash - dash - 1));
  if (!first || !last) return std::nullopt;
  return ContentRange{*first, *last};
}

Problem replaced() { return {{Errc::unavailable, "the object was replaced while it was being read"}}; }

Problem too_short(std::uint64_t size) {
  return {{Errc::corrupt, fmt::format("the object has only {} bytes, fewer than it should", size)}};
}

// Why a successful answer's body, as far as it came, is not the start of the bytes from `first` to `last`.
std::optional<Problem> check_range(const Answer& answer, std::uint64_t first, std::uint64_t last) {
  if (answer.status != 206) {
    // A server may answer with all of an object, which serves if that is what was asked for.
    const auto size = parse_number(answer.header("content-length"));
    if (answer.status != 200 || !size || answer.header("etag").empty())
      return strange_answer("is not a part of an object");
    if (*size <= last) return too_short(*size);
    if (first == 0 && *size == last + 1) return std::nullopt;
    return Problem{{Errc::unavailable, "it ignores the Range header, which Regrow needs"}};
  }
  const std::optional<ContentRange> range = parse_content_range(answer.header("content-range"));
  if (!range || range->first != first || range->last > last || answer.body.size() > last - first + 1) {
    return strange_answer("has another range than was asked for");
  }
  if (range->last < last) return too_short(range->last + 1);
  return std::nullopt;
}

// Reads one range. After a dropped connection it goes on where it was, and demands the same version of the
// object.
Result<Bucket::Contents> read_range(Client& client, const std::string& key, std::uint64_t offset,
                                    std::size_t size) {
  const std::uint64_t last = offset + size - 1;
  Bucket::Contents kept;
  Request request{.kind = Kind::get,
                  .method = "GET",
                  .key = key,
                  .range = fmt::format("{}-{}", offset, last),
                  .max_answer_bytes = size};
  const auto keep = [&](Client::Reply& reply) {
    Answer& answer = reply.answer;
    const std::string version = answer.header("etag");
    const bool is_resumed = !kept.bytes.empty();
    if (is_resumed &&
        (answer.status == 412 || (answer.status == 206 && !version.empty() && version != kept.version))) {
      reply.problem = replaced();
      return;
    }
    // Without a byte of the body, even the headers may be cut short.
    const bool was_cut = answer.broken && answer.broken->code == Errc::unavailable;
    if (!answer.is_success() || (was_cut && answer.body.empty())) return;
    if (std::optional<Problem> wrong = check_range(answer, offset + kept.bytes.size(), last)) {
      reply.problem = std::move(wrong);
      return;
    }
    const bool is_whole = kept.bytes.size() + answer.body.size() == size;
    if (!is_whole && !reply.problem) reply.problem = strange_answer("ends early");
    if (is_whole) reply.problem.reset();
    // The rest can be tied to these bytes only by a strong ETag.
    if (!is_whole && (version.empty() || version.starts_with("W/"))) return;

    reply.is_progress = !answer.body.empty();
    if (is_resumed) {
      kept.bytes += answer.body;
    } else {
      kept = {std::move(answer.body), version};
    }
    request.range = fmt::format("{}-{}", offset + kept.bytes.size(), last);
    if (!kept.bytes.empty()) request.headers = {"If-Match: " + kept.version};
  };
  REGROW_TRY(client.send(request, keep).status());
  return kept;
}

}  // namespace

Result<Bytes> read_object(Client& client, Workers& workers, const std::string& key, std::uint64_t offset,
                          std::size_t size) {
  REGROW_ASSERT(size > 0);
  if (offset > INT64_MAX || size > INT64_MAX - offset)
    return fail(Errc::corrupt, "no object has {} bytes at {}", size, offset);
  if (size <= kRangeBytes) {
    REGROW_LET(range, read_range(client, key, offset, size));
    return std::move(range.bytes);
  }
  Bytes bytes(size, '\0');
  std::vector<std::string> versions((size + kRangeBytes - 1) / kRangeBytes);
  REGROW_TRY(workers.for_each(versions.size(), kRangesAtOnce, [&](std::size_t index) -> Status {
    const std::size_t start = index * kRangeBytes;
    REGROW_LET(range, read_range(client, key, offset + start, std::min(kRangeBytes, size - start)));
    range.bytes.copy(&bytes[start], range.bytes.size());
    versions[index] = std::move(range.version);
    return {};
  }));
  if (std::adjacent_find(versions.begin(), versions.end(), std::not_equal_to()) != versions.end())
    return Failure(replaced().error);
  return bytes;
}

Result<Bucket::Contents> get_object(Client& client, const std::string& key) {
  const Request request{
      .kind = Kind::get, .method = "GET", .key = key, .max_answer_bytes = kMaxSmallObjectBytes};
  Client::Reply last = client.send(request, [](Client::Reply& reply) {
    if (!reply.problem && (reply.answer.status != 200 || reply.answer.header("etag").empty()))
      reply.problem = strange_answer("is not an object with an ETag");
  });
  REGROW_TRY(last.status());
  return Bucket::Contents{std::move(last.answer.body), last.answer.header("etag")};
}

}  // namespace regrow::s3
