#include "common/s3/credentials/credential_fetch.hpp"

#include <curl/curl.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <ctime>
#include <nlohmann/json.hpp>

#include "common/base/text_file.hpp"
#include "common/s3/base/encoding.hpp"
#include "common/s3/base/server.hpp"
#include "common/s3/base/xml.hpp"
#include "common/s3/credentials/command_output.hpp"

namespace regrow::s3 {
namespace {

constexpr std::size_t kMaxIssuedBytes = 64 * kKiB;
constexpr CredentialNames kFromProcessOrSts{"AccessKeyId", "SecretAccessKey", "SessionToken"};
constexpr CredentialNames kFromAgent{"AccessKeyId", "SecretAccessKey", "Token"};

// An unsigned request.
struct Question {
  const char* method = "GET";
  std::string url;
  std::string header;  // "Name: value", or empty.
  std::string form;
  std::string ca_bundle;
  bool may_use_proxy = false;  // False for a local agent, whose secrets a proxy would see.
};

std::size_t collect_issued(char* bytes, std::size_t, std::size_t count, void* text) {
  Bytes& body = *static_cast<Bytes*>(text);
  if (body.size() + count > kMaxIssuedBytes) return 0;
  body.append(bytes, count);
  return count;
}

// Only the code of an error is passed on, since its other text may repeat a token.
Failure refusal_by(const Server& server, long status, ByteView body) {
  constexpr std::size_t kMaxCodeBytes = 48;
  pugi::xml_document document;
  std::string code = parse_xml(document, body, "ErrorResponse").child("Error").child_value("Code");
  if (code.size() > kMaxCodeBytes ||
      !std::ranges::all_of(code, [](unsigned char c) { return std::isalpha(c) != 0; }))
    code.clear();
  const bool is_transient =
      status >= 500 || status == 429 || code == "Throttling" || code == "IDPCommunicationError";
  return fail(is_transient ? Errc::unavailable : Errc::denied, "{} answered {}{}{}", server.origin(), status,
              code.empty() ? "" : " ", code);
}

// The body of a successful answer. Redirects are not followed.
Result<Bytes> ask_issuer(const Question& question, const Timeouts& timeouts) {
  REGROW_LET(server, parse_server(question.url, "its URL"));
  const std::unique_ptr<CURL, void (*)(CURL*)> handle(curl_easy_init(), curl_easy_cleanup);
  CURL* easy = handle.get();
  if (easy == nullptr) return fail(Errc::unavailable, "libcurl cannot start");
  const std::unique_ptr<curl_slist, void (*)(curl_slist*)> headers(
      question.header.empty() ? nullptr : curl_slist_append(nullptr, question.header.c_str()),
      curl_slist_free_all);
  constexpr std::chrono::milliseconds kUnit(1);
  Bytes body;
  curl_easy_setopt(easy, CURLOPT_URL, question.url.c_str());
  curl_easy_setopt(easy, CURLOPT_CUSTOMREQUEST, question.method);
  if (std::string_view(question.method) != "GET")
    curl_easy_setopt(easy, CURLOPT_POSTFIELDS, question.form.c_str());
  curl_easy_setopt(easy, CURLOPT_HTTPHEADER, headers.get());
  if (!question.may_use_proxy || server.is_loopback()) curl_easy_setopt(easy, CURLOPT_PROXY, "");
  if (!question.ca_bundle.empty()) {
    curl_easy_setopt(easy, CURLOPT_CAINFO, question.ca_bundle.c_str());
    curl_easy_setopt(easy, CURLOPT_CAPATH, static_cast<const char*>(nullptr));
  }
  curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(easy, CURLOPT_CONNECTTIMEOUT_MS, long{2 * timeouts.silence / kUnit});
  curl_easy_setopt(easy, CURLOPT_TIMEOUT_MS, long{4 * timeouts.silence / kUnit});
  curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, collect_issued);
  curl_easy_setopt(easy, CURLOPT_WRITEDATA, &body);
  if (const CURLcode code = curl_easy_perform(easy); code != CURLE_OK) {
    if (code == CURLE_WRITE_ERROR) return fail(Errc::denied, "{} answered with over 64KiB", server.origin());
    return fail(Errc::unavailable, "{}: {}", server.origin(), curl_easy_strerror(code));
  }
  long status = 0;
  curl_easy_getinfo(easy, CURLINFO_RESPONSE_CODE, &status);
  if (status != 200) return refusal_by(server, status, body);
  return body;
}

// The text without the line end that files and answers often have. Fails unless the rest is fit for a header.
Result<std::string> single_line(std::string text, std::string_view subject) {
  text.erase(text.find_last_not_of(" \r\n") + 1);
  if (!text.empty() && one_line(text) == text) return text;
  return fail(Errc::denied, "{} must be one line of text", subject);
}

// The platform replaces such a file before its token expires, so it is read for each use.
Result<std::string> read_token(const std::string& path) {
  const Result<std::string> text = load_text(path);
  if (!text) return fail(Errc::denied, "{}", text.error().message);
  return single_line(*text, "the token in " + path);
}

// RFC 3339, such as 2025-01-31T11:02:17.48+01:00.
std::optional<std::chrono::system_clock::time_point> parse_expiry(const std::string& text) {
  std::tm parts{};
  const char* rest = ::strptime(text.c_str(), "%Y-%m-%dT%H:%M:%S", &parts);
  if (rest != nullptr) rest = ::strptime(rest + std::strspn(rest, ".0123456789"), "%z", &parts);
  if (rest == nullptr || *rest != '\0') return std::nullopt;
  const long offset = parts.tm_gmtoff;
  // The clock cannot hold the year 9999, which some tools write for "never".
  constexpr std::time_t kLatest = std::time_t{1} << 32;
  return std::chrono::system_clock::from_time_t(
      std::clamp<std::time_t>(::timegm(&parts) - offset, 0, kLatest));
}

Result<IssuedCredentials> issued_in(const Variables& fields, const CredentialNames& names) {
  REGROW_LET(credentials, take_credentials(fields, names, "its answer"));
  const std::string expiration = first_of(fields, {"Expiration"});
  const auto expiry = parse_expiry(expiration);
  if (!expiry && !expiration.empty())
    return fail(Errc::denied, "the Expiration in its answer is not a time like 2025-01-31T11:02:17Z");
  return IssuedCredentials{credentials, expiry};
}

// The strings and numbers of a JSON object.
Result<Variables> json_fields(ByteView text) {
  const nlohmann::json object = nlohmann::json::parse(text, nullptr, false);
  if (!object.is_object()) return fail(Errc::denied, "its answer is not a JSON object");
  Variables fields;
  for (const auto& [name, value] : object.get_ref<const nlohmann::json::object_t&>()) {
    if (value.is_string()) fields[name] = value.get<std::string>();
    if (value.is_number_integer()) fields[name] = std::to_string(value.get<std::int64_t>());
  }
  return fields;
}

Result<IssuedCredentials> ask_agent(const Question& question, const Timeouts& timeouts) {
  REGROW_LET(fields, ask_issuer(question, timeouts).and_then(json_fields));
  return issued_in(fields, kFromAgent);
}

Result<IssuedCredentials> fetch_from(const Credentials& keys, const Timeouts& /*timeouts*/) {
  return IssuedCredentials{keys};
}

Result<IssuedCredentials> fetch_from(const CredentialProcess& process, const Timeouts& timeouts) {
  REGROW_LET(fields,
             command_output(process.command, kMaxIssuedBytes, timeouts.long_silence).and_then(json_fields));
  if (first_of(fields, {"Version"}) != "1") return fail(Errc::denied, "its answer lacks \"Version\": 1");
  return issued_in(fields, kFromProcessOrSts);
}

Result<IssuedCredentials> fetch_from(const WebIdentity& identity, const Timeouts& timeouts) {
  REGROW_LET(token, read_token(identity.token_file));
  const std::string query = encode_query({{"Action", "AssumeRoleWithWebIdentity"},
                                          {"Version", "2011-06-15"},
                                          {"RoleArn", identity.role},
                                          {"RoleSessionName", identity.session_name},
                                          {"WebIdentityToken", token}});
  REGROW_LET(answer, ask_issuer({.method = "POST",
                                 .url = identity.sts_url,
                                 .form = query.substr(1),
                                 .ca_bundle = identity.ca_bundle,
                                 .may_use_proxy = true},
                                timeouts));
  pugi::xml_document document;
  const pugi::xml_node root = parse_xml(document, answer, "AssumeRoleWithWebIdentityResponse");
  Variables fields;
  for (const pugi::xml_node field : root.child("AssumeRoleWithWebIdentityResult").child("Credentials"))
    fields[field.name()] = field.child_value();
  return issued_in(fields, kFromProcessOrSts);
}

Result<IssuedCredentials> fetch_from(const ContainerEndpoint& agent, const Timeouts& timeouts) {
  if (agent.token.empty() && agent.token_file.empty()) return ask_agent({.url = agent.url}, timeouts);
  REGROW_LET(token, agent.token_file.empty() ? single_line(agent.token, "AWS_CONTAINER_AUTHORIZATION_TOKEN")
                                             : read_token(agent.token_file));
  return ask_agent({.url = agent.url, .header = "Authorization: " + token}, timeouts);
}

// Version 2 of the service, which every instance has.
Result<IssuedCredentials> fetch_from(const InstanceEndpoint& service, const Timeouts& timeouts) {
  const auto ask_for_line = [&](const Question& question) -> Result<std::string> {
    REGROW_LET(answer, ask_issuer(question, timeouts));
    return single_line(answer, "its answer");
  };
  REGROW_LET(token, ask_for_line({.method = "PUT",
                                  .url = service.url + "/latest/api/token",
                                  .header = "X-aws-ec2-metadata-token-ttl-seconds: 300"}));
  const std::string roles = service.url + "/latest/meta-data/iam/security-credentials/";
  const std::string header = "X-aws-ec2-metadata-token: " + token;
  REGROW_LET(role, ask_for_line({.url = roles, .header = header}));
  return ask_agent({.url = roles + encode_path(role), .header = header}, timeouts);
}

// In the order of CredentialOrigin::provider: what was asked, and what the operator should check.
constexpr std::array<std::pair<const char*, const char*>, 5> kProviderWords{{
    {"keys", ""},
    {"the profile's credential_process", "run that command by hand, as the daemon's user"},
    {"STS for the web identity", "check the role, its trust policy and the token file"},
    {"the container's endpoint", "check the AWS_CONTAINER_* variables, and that the task or pod has a role"},
    {"the instance metadata service", "check that the instance has a role, and in a container its hop limit"},
}};

}  // namespace

Result<IssuedCredentials> fetch_credentials(const CredentialOrigin& origin, const Timeouts& timeouts) {
  static_assert(kProviderWords.size() == std::variant_size_v<decltype(origin.provider)>);
  auto issued =
      std::visit([&](const auto& provider) { return fetch_from(provider, timeouts); }, origin.provider);
  if (issued) return issued;
  const auto [provider, advice] = kProviderWords.at(origin.provider.index());
  return fail(issued.error().code == Errc::unavailable ? Errc::unavailable : Errc::denied,
              "there are no credentials from {}: {}; {}", provider, issued.error().message, advice);
}

}  // namespace regrow::s3
