// Credentials that a process or a service issues. Each service is a mock on loopback. The usual addresses are
// only ever given to find_credential_origin, which sends nothing.

#include <fmt/chrono.h>

#include "common/base/text_file.hpp"
#include "common/s3/credentials/credential_source.hpp"
#include "tests/s3/fixture.hpp"
#include "tests/s3/rig/issuer.hpp"

namespace regrow::test {
namespace {

using WallClock = std::chrono::system_clock;

std::string issued_json(const std::string& key_id, const std::string& secret, WallClock::duration life = 1h) {
  return fmt::format(
      R"({{"Version": 1, "AccessKeyId": "{}", "SecretAccessKey": "{}", "Expiration": "{:%FT%T}Z"}})", key_id,
      secret, fmt::gmtime(WallClock::to_time_t(WallClock::now() + life)));
}

std::string valid_json() { return issued_json(Minio::kAccessKey, Minio::kSecretKey); }

struct Keyless : S3Fixture {
  Keyless() {
    variables.erase("AWS_ACCESS_KEY_ID");
    variables.erase("AWS_SECRET_ACCESS_KEY");
  }

  std::string save(const std::string& name, const std::string& text) const {
    std::string path = minio.folder() / (prefix + name);
    must(save_text(path, text));
    return path;
  }
  void set_profile(const std::string& lines) {
    variables["AWS_CONFIG_FILE"] = save("config", "[default]\n" + lines);
  }

  Result<s3::CredentialOrigin> origin(bool may_ask_instance = false) const {
    return s3::find_credential_origin(variables, may_ask_instance);
  }
  template <class Provider>
  Provider provider(bool may_ask_instance = false) const {
    return std::get<Provider>(must(origin(may_ask_instance)).provider);
  }
  Result<s3::IssuedCredentials> run(const std::string& command, const s3::Timeouts& timeouts = kPatient) {
    set_profile("credential_process = " + command);
    return s3::fetch_credentials(must(origin()), timeouts);
  }
};

BOOST_FIXTURE_TEST_SUITE(issuers, Keyless)

BOOST_AUTO_TEST_CASE(the_origins_have_an_order_and_their_usual_addresses) {
  BOOST_TEST(fails(origin(), Errc::denied, "store.instance_role"));
  BOOST_TEST(provider<s3::InstanceEndpoint>(true).url == "http://169.254.169.254");
  variables["AWS_EC2_METADATA_SERVICE_ENDPOINT_MODE"] = "IPv6";
  BOOST_TEST(provider<s3::InstanceEndpoint>(true).url == "http://[fd00:ec2::254]");
  variables["AWS_EC2_METADATA_DISABLED"] = "true";
  BOOST_TEST(fails(origin(true), Errc::denied, "AWS_EC2_METADATA_DISABLED"));

  for (const char* url :
       {"http://169.254.170.23/v1/credentials", "http://[fd00:ec2::23]/v1", "https://agent.example/"}) {
    variables["AWS_CONTAINER_CREDENTIALS_FULL_URI"] = url;
    BOOST_TEST(provider<s3::ContainerEndpoint>(true).url == url);
  }
  for (const char* url : {"http://agent.example/", "http://127.0.0.1.example/", "file:///etc/passwd"}) {
    variables["AWS_CONTAINER_CREDENTIALS_FULL_URI"] = url;
    BOOST_TEST(fails(origin(), Errc::invalid_argument, "https"));
  }
  variables["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"] = ".example/";
  BOOST_TEST(fails(origin(), Errc::invalid_argument, "slash"));
  variables["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"] = "/v2/credentials/1";
  BOOST_TEST(provider<s3::ContainerEndpoint>().url == "http://169.254.170.2/v2/credentials/1");

  variables["AWS_WEB_IDENTITY_TOKEN_FILE"] = "/token";
  BOOST_TEST(fails(origin(), Errc::denied, "AWS_ROLE_ARN"));
  variables["AWS_ROLE_ARN"] = "of-the-pod";
  BOOST_TEST(provider<s3::WebIdentity>().sts_url == proxy.endpoint());
  variables.erase("AWS_ENDPOINT_URL");
  BOOST_TEST(provider<s3::WebIdentity>().sts_url == "https://sts.eu-north-1.amazonaws.com");

  set_profile("sso_session = work");
  BOOST_TEST(fails(origin(), Errc::denied, "export-credentials"));
  set_profile("role_arn = of-the-profile\nweb_identity_token_file = /other");
  BOOST_TEST(provider<s3::WebIdentity>().role == "of-the-profile");
  set_profile("credential_process = vault read");
  BOOST_TEST(provider<s3::CredentialProcess>().command == "vault read");
}

BOOST_AUTO_TEST_CASE(a_process_is_run_once_for_many_requests) {
  const std::string runs = save("runs", "");
  set_profile(
      fmt::format("credential_process = echo >>{} && cat '{}'", runs, save("with space", valid_json())));
  bucket = open();
  must(put(*bucket, "a", "x"));
  must(bucket->get("a"));
  BOOST_TEST(std::filesystem::file_size(runs) == 1U);
}

BOOST_AUTO_TEST_CASE(a_process_that_misbehaves_is_refused_and_not_quoted) {
  const auto printing = [&](const std::string& text) { return run("cat " + save("output", text)); };
  const std::string keys = R"("AccessKeyId": "id", "SecretAccessKey": "hunter2")";
  for (const auto& [result, words] : {
           std::pair(run("echo hunter2 && exit 3"), "status 3"),
           std::pair(run("yes hunter2"), "over 65536 bytes"),
           std::pair(printing("hunter2"), "not a JSON object"),
           std::pair(printing("{" + keys + "}"), "Version"),
           std::pair(printing(R"({"Version": 1, "AccessKeyId": "hunter2"})"), "SecretAccessKey"),
           std::pair(printing(R"({"Version": 1, "Expiration": "hunter2", )" + keys + "}"), "not a time"),
           std::pair(printing(R"({"Version": 1, "SessionToken": "hunter2\r\nx: y", )" + keys + "}"),
                     "SessionToken"),
       }) {
    BOOST_TEST_REQUIRE(fails(result, Errc::denied, words));
    BOOST_TEST(!has(result.error().message, "hunter2"));
  }
  BOOST_TEST(fails(run("sleep 60", {.long_silence = 50ms}), Errc::unavailable, "has not ended"));

  const s3::IssuedCredentials issued = must(printing(
      R"({"Version": 1, "SessionToken": "t", "Expiration": "2001-09-09T03:46:40.25+02:00", )" + keys + "}"));
  BOOST_TEST((issued.credentials == s3::Credentials{"id", "hunter2", "t"}));
  BOOST_TEST((issued.expiry == WallClock::from_time_t(1'000'000'000)));
}

BOOST_AUTO_TEST_CASE(a_web_identity_is_exchanged_with_the_token_of_the_moment) {
  const Issuer sts([](const Issuer::Request& request) -> Issuer::Reply {
    if (!has(request.body, "WebIdentityToken=new%2Btoken"))
      return {400, "<ErrorResponse><Error><Code>ExpiredTokenException</Code></Error></ErrorResponse>"};
    return {200,
            fmt::format("<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult><Credentials>"
                        "<AccessKeyId>{}</AccessKeyId><SecretAccessKey>{}</SecretAccessKey></Credentials>"
                        "</AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>",
                        Minio::kAccessKey, Minio::kSecretKey)};
  });
  variables["AWS_ENDPOINT_URL_STS"] = sts.url();
  variables["AWS_ROLE_ARN"] = "arn:aws:iam::1:role/r";
  variables["AWS_WEB_IDENTITY_TOKEN_FILE"] = save("token", "old");
  bucket = open({.longest_pause = 0ms});
  BOOST_TEST(fails(put(*bucket, "a", "x"), Errc::denied, "400 ExpiredTokenException"));
  save("token", "new+token\n");
  must(put(*bucket, "a", "x"));
  const Issuer::Request last = sts.requests().back();
  BOOST_TEST((last.head.starts_with("POST / ") && has(last.head, "application/x-www-form-urlencoded")));
  BOOST_TEST(
      last.body ==
      "Action=AssumeRoleWithWebIdentity&RoleArn=arn%3Aaws%3Aiam%3A%3A1%3Arole%2Fr&RoleSessionName=regrow&"
      "Version=2011-06-15&WebIdentityToken=new%2Btoken");
}

BOOST_AUTO_TEST_CASE(the_container_endpoint_gets_its_token_and_is_tried_again) {
  const Issuer agent([calls = 0](const Issuer::Request& request) mutable -> Issuer::Reply {
    if (++calls == 1) return {503};
    return {header_of(request.head, "Authorization") == "from file" ? 200 : 401, valid_json()};
  });
  variables["AWS_CONTAINER_CREDENTIALS_FULL_URI"] = agent.url() + "/v1/credentials?id=1";
  variables["AWS_CONTAINER_AUTHORIZATION_TOKEN"] = "from variable";
  BOOST_TEST(fails(put(*open(), "a", "x"), Errc::denied, "401"));
  BOOST_TEST(has(agent.requests().back().head, "Authorization: from variable"));
  variables["AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"] = save("token", "from file\n");
  must(put(*open(), "a", "x"));
  BOOST_TEST(agent.requests().back().head.starts_with("GET /v1/credentials?id=1 "));
}

BOOST_AUTO_TEST_CASE(the_instance_endpoint_is_asked_only_with_the_setting) {
  const Issuer service([](const Issuer::Request& request) -> Issuer::Reply {
    if (request.head.starts_with("PUT /latest/api/token "))
      return {has(request.head, "X-aws-ec2-metadata-token-ttl-seconds: ") ? 200 : 400, "session"};
    if (header_of(request.head, "X-aws-ec2-metadata-token") != "session") return {401};
    if (request.head.starts_with("GET /latest/meta-data/iam/security-credentials/ "))
      return {200, "keeper\n"};
    return {request.head.starts_with("GET /latest/meta-data/iam/security-credentials/keeper ") ? 200 : 404,
            valid_json()};
  });
  variables["AWS_EC2_METADATA_SERVICE_ENDPOINT"] = service.url() + "/";
  BOOST_TEST_REQUIRE(provider<s3::InstanceEndpoint>(true).url == service.url());
  BOOST_TEST(
      fails(s3::open_bucket({.url = Minio::url(prefix)}, {variables}), Errc::denied, "store.instance_role"));
  bucket = must(s3::open_bucket({.url = Minio::url(prefix), .instance_role = true}, {variables, kPatient}));
  BOOST_TEST(service.requests().empty());
  must(put(*bucket, "a", "x"));
  BOOST_TEST(service.requests().size() == 3U);
}

BOOST_AUTO_TEST_CASE(credentials_are_renewed_before_they_expire_and_outlast_a_failed_renewal) {
  const Issuer agent([calls = 0](const Issuer::Request&) mutable -> Issuer::Reply {
    ++calls;
    return {calls == 2 ? 500 : 200, issued_json(std::to_string(calls), "secret", calls == 1 ? 4s : 3600s)};
  });
  variables["AWS_CONTAINER_CREDENTIALS_FULL_URI"] = agent.url();
  s3::CredentialSource source(variables, must(origin()), kHasty);
  const auto first_expiry = std::chrono::floor<std::chrono::seconds>(WallClock::now()) + 4s;
  while (must(source.current()).key_id == "1" && WallClock::now() < first_expiry)
    std::this_thread::sleep_for(10ms);
  BOOST_TEST((WallClock::now() < first_expiry));
  BOOST_TEST(must(source.current()).key_id == "3");
  BOOST_TEST(agent.requests().size() == 3U);
}

BOOST_AUTO_TEST_CASE(refused_credentials_are_renewed_at_once_but_not_for_each_request) {
  const Issuer agent([calls = 0](const Issuer::Request&) mutable -> Issuer::Reply {
    return {200, ++calls == 1 ? issued_json("revoked", "secret") : valid_json()};
  });
  variables["AWS_CONTAINER_CREDENTIALS_FULL_URI"] = agent.url();
  bucket = open();
  must(put(*bucket, "a", "x"));
  proxy.inject(FaultProxy::matching("GET"), Fault::error(403, "AccessDenied"), FaultProxy::kAlways);
  for (int calls = 0; calls < 5; ++calls) BOOST_TEST(fails(bucket->get("a"), Errc::denied));
  BOOST_TEST(agent.requests().size() == 2U);
}

BOOST_AUTO_TEST_CASE(a_profile_that_is_empty_for_a_moment_does_not_lead_to_the_next_origin) {
  const Issuer agent([](const Issuer::Request&) { return Issuer::Reply{200, valid_json()}; });
  variables["AWS_CONTAINER_CREDENTIALS_FULL_URI"] = agent.url();
  set_profile("aws_access_key_id = own\naws_secret_access_key = secret");
  s3::CredentialSource source(variables, must(origin()), kHasty);
  set_profile("");
  BOOST_TEST(must(source.current()).key_id == "own");
  BOOST_TEST(agent.requests().empty());
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
