#include "common/s3/listing.hpp"

#include <algorithm>
#include <set>

#include "common/s3/base/xml.hpp"

namespace regrow::s3 {
namespace {

// 1,000 keys of 1,024 bytes, all escaped, take under 4 MiB.
constexpr std::size_t kMaxPageBytes = 16 * kMiB;
constexpr std::size_t kMaxPages = 100'000;

std::string key_in(pugi::xml_node page, const char* text) {
  return std::string_view(page.child_value("EncodingType")) == "url" ? decode_key(text) : text;
}

// Takes a page's entries, and gives what to add to the query for the next page, if there is one.
using TakePage = std::function<Result<Query>(pugi::xml_node page)>;

Status read_pages(Client& client, Query query, const char* root, const TakePage& take) {
  query["encoding-type"] = "url";
  // A server may walk over millions of delete markers before it has one page.
  Request request{.kind = Kind::list,
                  .method = "GET",
                  .query = query,
                  .max_answer_bytes = kMaxPageBytes,
                  .is_long_work = true};
  for (std::set<Query> seen; seen.size() < kMaxPages;) {
    pugi::xml_document document;
    pugi::xml_node page;
    std::string_view is_truncated;
    REGROW_TRY(
        client
            .send(request,
                  [&](Client::Reply& reply) {
                    // NoSuchKey comes from a server that took the bucket for a key. It must not pass for an
                    // empty prefix.
                    if (reply.has_code("NoSuchKey"))
                      reply.problem = Problem{
                          {Errc::unavailable,
                           "it takes the bucket for an object; check the endpoint and store.addressing"}};
                    if (reply.problem) return;
                    page = parse_xml(document, reply.answer.body, root);
                    is_truncated = page.child_value("IsTruncated");
                    if (is_truncated != "true" && is_truncated != "false")
                      reply.problem = strange_answer("is not a listing");
                  })
            .status());
    REGROW_LET(next, take(page));
    if (is_truncated == "false") return {};
    if (next.empty() || !seen.insert(next).second)
      return fail(Errc::unavailable, "the server's listing is unfinished, and does not say how it goes on");
    next.insert(query.begin(), query.end());
    request.query = std::move(next);
  }
  return fail(Errc::too_large, "the listing has more than {} pages", kMaxPages);
}

}  // namespace

Result<std::vector<Bucket::Object>> list_objects(Client& client, const std::string& prefix) {
  std::vector<Bucket::Object> objects;
  const auto take = [&](pugi::xml_node page) -> Result<Query> {
    for (const pugi::xml_node entry : page.children("Contents")) {
      std::string key = key_in(page, entry.child_value("Key"));
      const std::optional<std::uint64_t> size = parse_number(entry.child_value("Size"));
      if (!size || key.empty() || !key.starts_with(prefix))
        return fail(Errc::unavailable, "the server lists an object with no size, or outside the prefix");
      objects.push_back({std::move(key), *size});
    }
    const std::string token = page.child_value("NextContinuationToken");
    return token.empty() ? Query{} : Query{{"continuation-token", token}};
  };
  REGROW_TRY(read_pages(client, {{"list-type", "2"}, {"prefix", prefix}}, "ListBucketResult", take));
  // Not every kind of bucket lists in order.
  std::sort(objects.begin(), objects.end(), [](const auto& a, const auto& b) { return a.key < b.key; });
  return objects;
}

Result<std::vector<Upload>> list_uploads(Client& client, const std::string& prefix) {
  std::vector<Upload> uploads;
  const auto take = [&](pugi::xml_node page) -> Result<Query> {
    for (const pugi::xml_node entry : page.children("Upload")) {
      Upload upload{key_in(page, entry.child_value("Key")), entry.child_value("UploadId")};
      // Aborting an upload with no id could be taken for deleting the object.
      if (upload.key.empty() || upload.id.empty())
        return fail(Errc::unavailable, "the server lists an upload with no key or no id");
      uploads.push_back(std::move(upload));
    }
    Query next{{"key-marker", key_in(page, page.child_value("NextKeyMarker"))},
               {"upload-id-marker", page.child_value("NextUploadIdMarker")}};
    std::erase_if(next, [](const auto& marker) { return marker.second.empty(); });
    return next;
  };
  REGROW_TRY(read_pages(client, {{"prefix", prefix}, {"uploads", ""}}, "ListMultipartUploadsResult", take));
  return uploads;
}

}  // namespace regrow::s3
