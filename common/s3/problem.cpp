#include "common/s3/problem.hpp"

#include <algorithm>
#include <array>

#include "common/s3/base/xml.hpp"

namespace regrow::s3 {
namespace {

constexpr std::string_view kCheckKeys = "check the access key and its secret";
constexpr std::string_view kRenewToken = "renew the session token";

struct KnownCode {
  std::string_view code;
  Errc errc;
  std::string_view advice;  // In place of the server's message.
};

constexpr std::array kKnownCodes{
    KnownCode{"NoSuchKey", Errc::not_found, "there is no such object"},
    KnownCode{"NoSuchBucket", Errc::invalid_argument,
              "there is no such bucket; create it, or correct store.url"},
    KnownCode{"InvalidBucketName", Errc::invalid_argument, "correct the bucket's name in store.url"},
    KnownCode{"InvalidRange", Errc::corrupt, "the object is shorter than it should be"},
    KnownCode{"PreconditionFailed", Errc::condition_failed, "the object is not the expected version"},
    KnownCode{"AccessDenied", Errc::denied, "check what the credentials' policy and the bucket's allow"},
    KnownCode{"InvalidAccessKeyId", Errc::denied, kCheckKeys},
    KnownCode{"SignatureDoesNotMatch", Errc::denied, kCheckKeys},
    KnownCode{"AuthorizationHeaderMalformed", Errc::denied, "check AWS_REGION and the access key"},
    KnownCode{"ExpiredToken", Errc::denied, kRenewToken},
    KnownCode{"TokenRefreshRequired", Errc::denied, kRenewToken},
    KnownCode{"InvalidToken", Errc::denied, kRenewToken},
    KnownCode{"InvalidTokenId", Errc::denied, kRenewToken},
    KnownCode{"RequestTimeTooSkewed", Errc::denied, "set this machine's clock, or the server's"},
};

// Codes of transient failures. They may come with any status, even 200.
constexpr std::array<std::string_view, 12> kTransientCodes{"InternalError",
                                                           "ServiceUnavailable",
                                                           "SlowDown",
                                                           "SlowDownRead",
                                                           "SlowDownWrite",
                                                           "RequestTimeout",
                                                           "OperationAborted",
                                                           "ConditionalRequestConflict",
                                                           "IncompleteBody",
                                                           "BadDigest",
                                                           "XAmzContentSHA256Mismatch",
                                                           "Throttling"};

// The server's text for a message, or nothing if it echoes a signed request or even a piece of a secret.
std::string without_secrets(std::string_view text, const Credentials& credentials) {
  constexpr std::size_t kMostBytes = 200;
  constexpr std::size_t kPieceBytes = 8;
  for (const char* sign : {"AWS4-", "aws4_request", "x-amz-date:", "Signature="}) {
    if (text.find(sign) != text.npos) return "";
  }
  const std::string_view seen = text.substr(0, kMostBytes + kPieceBytes);
  for (const std::string_view secret :
       {std::string_view(credentials.key_id), std::string_view(credentials.secret),
        std::string_view(credentials.token)}) {
    const std::size_t piece = std::min(secret.size(), kPieceBytes);
    for (std::size_t at = 0; piece > 0 && at + piece <= secret.size(); ++at) {
      if (seen.find(secret.substr(at, piece)) != seen.npos) return "";
    }
  }
  std::string line(text.substr(0, kMostBytes));
  std::replace_if(
      line.begin(), line.end(), [](unsigned char c) { return c < ' ' || c > '~'; }, ' ');
  return text.size() > kMostBytes ? line + "..." : line;
}

Errc errc_of(long status) {
  if (status == 401 || status == 403) return Errc::denied;
  if (status == 412) return Errc::condition_failed;
  return status == 416 ? Errc::corrupt : Errc::unavailable;
}

// The <Error> that is the answer, or one of those that DeleteObjects gives for single keys.
pugi::xml_node find_error(pugi::xml_document& document, ByteView body) {
  if (const pugi::xml_node error = parse_xml(document, body, "Error")) return error;
  return parse_xml(document, body, "DeleteResult").find_child([](pugi::xml_node entry) {
    return std::string_view(entry.name()) == "Error" &&
           std::string_view(entry.child_value("Code")) != "NoSuchKey";
  });
}

Problem refusal(const Answer& answer, pugi::xml_node error, const Credentials& credentials,
                const std::string& region) {
  const long status = answer.status;
  Problem problem{.code = error.child_value("Code")};
  const std::string code = without_secrets(problem.code, credentials);
  const std::string said = fmt::format("it answered {}{}{}", status, code.empty() ? "" : " ", code);

  const bool is_redirect = status >= 300 && status < 400;
  std::string its_region = answer.header("x-amz-bucket-region");
  if (its_region.empty()) its_region = error.child_value("Region");
  its_region = without_secrets(its_region, credentials);
  const bool may_be_region = is_redirect || problem.code == "AuthorizationHeaderMalformed" ||
                             problem.code == "InvalidRegion" ||
                             problem.code == "IllegalLocationConstraintException";
  if (may_be_region && !its_region.empty() && its_region != region) {
    problem.error = {Errc::invalid_argument, fmt::format("{}: the bucket is not in {}; set AWS_REGION to {}",
                                                         said, region, its_region)};
    return problem;
  }
  if (is_redirect) {
    problem.error = {Errc::unavailable,
                     said + ", a redirect, which is not followed; check the endpoint and AWS_REGION"};
    return problem;
  }

  problem.is_transient = (status >= 500 && status != 501) || status == 408 || status == 429 ||
                         std::count(kTransientCodes.begin(), kTransientCodes.end(), problem.code) > 0;
  const auto* known = std::find_if(kKnownCodes.begin(), kKnownCodes.end(),
                                   [&](const KnownCode& entry) { return entry.code == problem.code; });
  if (known != kKnownCodes.end() && !problem.is_transient) {
    problem.error = {known->errc, fmt::format("{}: {}", said, known->advice)};
  } else {
    std::string detail = without_secrets(error.child_value("Message"), credentials);
    if (!error && !problem.is_transient) detail = "that is not an error of S3's; check the endpoint";
    problem.error = {problem.is_transient ? Errc::unavailable : errc_of(status),
                     detail.empty() ? said : said + ": " + detail};
  }
  problem.blames_credentials = problem.error.code == Errc::denied;
  return problem;
}

}  // namespace

std::optional<Problem> find_problem(const Request& request, const Answer& answer,
                                    const Credentials& credentials, const std::string& region) {
  // A server may refuse a request and close the connection before it has all of the body.
  const bool is_refusal = answer.status >= 300;
  pugi::xml_document document;
  const pugi::xml_node error =
      is_refusal || request.kind != Kind::get ? find_error(document, answer.body) : pugi::xml_node();
  if (answer.broken && !error && !(is_refusal && answer.broken->code == Errc::too_large)) {
    return Problem{*answer.broken, answer.broken->code == Errc::unavailable};
  }
  if (answer.is_success() && !error) return std::nullopt;
  return refusal(answer, error, credentials, region);
}

Problem strange_answer(std::string_view what) {
  return {{Errc::unavailable, fmt::format("its answer {}; check that the endpoint is an S3 server", what)},
          true};
}

}  // namespace regrow::s3
