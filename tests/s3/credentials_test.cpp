#include <fstream>

#include "common/base/text_file.hpp"
#include "common/s3/credentials/credential_origin.hpp"
#include "tests/s3/fixture.hpp"

namespace regrow::test {
namespace {

BOOST_FIXTURE_TEST_SUITE(credentials, S3Fixture)

std::string profile_of(const std::string& section, const s3::Credentials& credentials) {
  return fmt::format("[{}]\naws_access_key_id = {}\naws_secret_access_key = {}\naws_session_token = {}\n",
                     section, credentials.key_id, credentials.secret, credentials.token);
}

s3::Credentials new_session(const Minio& minio) {
  const Minio::Reply reply =
      minio.request("POST", "/", "Action=AssumeRole&DurationSeconds=3600&Version=2011-06-15", "sts");
  BOOST_TEST_REQUIRE(reply.status == 200, reply.body);
  const auto field = [&](const std::string& name) {
    const std::size_t start = reply.body.find("<" + name + ">") + name.size() + 2;
    return reply.body.substr(start, reply.body.find('<', start) - start);
  };
  return {field("AccessKeyId"), field("SecretAccessKey"), field("SessionToken")};
}

void set_keys(s3::Variables& variables, const s3::Credentials& credentials) {
  variables["AWS_ACCESS_KEY_ID"] = credentials.key_id;
  variables["AWS_SECRET_ACCESS_KEY"] = credentials.secret;
  variables["AWS_SESSION_TOKEN"] = credentials.token;
}

// Returns the file.
std::string use_file(S3Fixture& fixture, const std::string& text) {
  std::string file = fixture.minio.folder() / fixture.prefix;
  must(save_text(file, text));
  set_keys(fixture.variables, {});
  fixture.variables["AWS_SHARED_CREDENTIALS_FILE"] = file;
  return file;
}

BOOST_AUTO_TEST_CASE(variables_come_first_then_the_credentials_file_then_the_config_file) {
  const std::filesystem::path home = minio.folder() / prefix;
  std::filesystem::create_directories(home / ".aws");
  s3::Variables given{{"HOME", home}};
  const auto finds = [&](const s3::Credentials& expected) {
    return std::get<s3::Credentials>(must(s3::find_credential_origin(given, false)).provider) == expected;
  };
  BOOST_TEST(fails(s3::find_credential_origin(given, false), Errc::denied, "set AWS_ACCESS_KEY_ID"));

  must(save_text(home / ".aws/config",
                 profile_of("default", {"c", "cs", "ct"}) + profile_of("profile work", {"cw", "cws"})));
  BOOST_TEST(finds({"c", "cs", "ct"}));
  must(save_text(home / ".aws/credentials",
                 "\xef\xbb\xbf[default]\r\nAWS_ACCESS_KEY_ID=f\r\naws_secret_access_key = f/s+= # mine\r\n"));
  BOOST_TEST(finds({"f", "f/s+="}));
  given["AWS_PROFILE"] = "work";
  BOOST_TEST(finds({"cw", "cws"}));
  must(save_text(home / "other", profile_of("work", {"o", "os", "ot"})));
  given["AWS_SHARED_CREDENTIALS_FILE"] = "~/other";
  BOOST_TEST(finds({"o", "os", "ot"}));
  set_keys(given, {"v", "vs"});
  BOOST_TEST(finds({"v", "vs"}));
}

BOOST_AUTO_TEST_CASE(bad_credentials_are_refused_and_not_quoted) {
  const auto is_refused = [&](Errc code, std::string_view words) {
    const auto opened = s3::open_bucket({.url = Minio::url(prefix)}, {variables});
    BOOST_TEST_REQUIRE(fails(opened, code, words));
    BOOST_TEST(!has(opened.error().message, "hunter2"));
  };
  set_keys(variables, {"hunter2", ""});
  is_refused(Errc::denied, "set both");
  set_keys(variables, {"id", "secret", "hunter2\r\nx: y"});
  is_refused(Errc::denied, "AWS_SESSION_TOKEN");
  is_refused(Errc::invalid_argument, use_file(*this, "[default]\nhunter2\n") + ":2");
  use_file(*this, profile_of("default", {"id", "hunter2"}) + "role_arn = arn:aws:iam::1:role/r\n");
  is_refused(Errc::denied, "role_arn");
  use_file(*this, "[default]\nregion = hunter2\n");
  is_refused(Errc::denied, "no credentials");
}

BOOST_AUTO_TEST_CASE(a_session_needs_its_token) {
  const s3::Credentials session = new_session(minio);
  set_keys(variables, session);
  must(put(*open(), "a", "x"));
  BOOST_TEST(keys_of(*open()).size() == 1U);
  variables.erase("AWS_SESSION_TOKEN");
  BOOST_TEST(fails(open()->get("a"), Errc::denied));
}

BOOST_AUTO_TEST_CASE(a_changed_file_is_read_again_unless_it_is_broken) {
  const std::string file = use_file(*this, profile_of("default", new_session(minio)));
  bucket = open();
  must(put(*bucket, "a", "x"));
  const s3::Credentials second = new_session(minio);
  for (const std::string& text : {profile_of("default", second), std::string("[default]\naws_acc")}) {
    must(save_text(file, text));
    must(bucket->get("a"));
    BOOST_TEST(has(proxy.requests().back().head, second.token));
  }
  BOOST_TEST(bucket->counts().retries == 0U);
}

BOOST_AUTO_TEST_CASE(an_expired_token_has_the_file_read_again_though_it_looks_the_same) {
  const auto padded = [](std::string text) {
    text.resize(4000, '\n');
    return text;
  };
  const s3::Credentials first = new_session(minio);
  const std::string file = use_file(*this, padded(profile_of("default", first)));
  bucket = open();
  proxy.inject([&](const FaultProxy::Request& request) { return has(request.head, first.token); },
               Fault::error(400, "ExpiredToken"), FaultProxy::kAlways);
  BOOST_TEST(fails(put(*bucket, "a", "x"), Errc::denied, "renew the session token"));
  BOOST_TEST(count("") == 1U);

  const auto time = std::filesystem::last_write_time(file);
  std::ofstream(file) << padded(profile_of("default", new_session(minio)));
  std::filesystem::last_write_time(file, time);
  must(put(*bucket, "a", "x"));
  BOOST_TEST(count("") == 3U);
}

BOOST_AUTO_TEST_CASE(wrong_keys_are_denied_even_during_a_large_upload) {
  variables = minio.variables(minio.endpoint());
  for (const s3::Credentials& wrong : {s3::Credentials{Minio::kAccessKey, "hunter2hunter2"},
                                       s3::Credentials{"hunter2", Minio::kSecretKey}}) {
    set_keys(variables, wrong);
    const Status written = put(*open(), "a", noise(8 * kMiB));
    BOOST_TEST_REQUIRE(fails(written, Errc::denied, "check the access key"));
    BOOST_TEST(!has(written.error().message, "hunter2"));
    BOOST_TEST(!has(written.error().message, Minio::kAccessKey));
  }
}

BOOST_AUTO_TEST_CASE(no_secret_that_a_server_echoes_reaches_a_message) {
  const s3::Credentials secrets{Minio::kAccessKey, Minio::kSecretKey, "TokenZq81Lw0Xr5Tb3Yh7"};
  set_keys(variables, secrets);
  bucket = open(kHasty);
  const auto message_for = [&](const Fault& fault) {
    proxy.clear_faults();
    proxy.inject(FaultProxy::matching(""), fault, FaultProxy::kAlways);
    const auto got = bucket->get("a");
    BOOST_TEST_REQUIRE(!got);
    return got.error().message;
  };
  for (const std::string& secret : {secrets.key_id, secrets.secret, secrets.token}) {
    for (const Fault& fault : {
             Fault::answer(403, "<Error><Code>SignatureDoesNotMatch</Code><CanonicalRequest>" + secret +
                                    "</CanonicalRequest></Error>"),
             Fault::error(400, "Odd", "bad: " + secret),
             Fault::error(400, "Odd", "begins with " + secret.substr(0, 10)),
             Fault::error(500, "Odd", std::string(194, '.') + secret),
             Fault::error(400, secret),
             Fault::answer(502, "<html>" + secret + "</html>"),
             Fault::answer(301, "", "x-amz-bucket-region: " + secret + "\r\n"),
         }) {
      BOOST_TEST(!has(message_for(fault), secret.substr(0, 5)));
    }
  }
  BOOST_TEST(!has(message_for(Fault::error(400, "Odd", "expected AWS4-HMAC-SHA256 c0ffee")), "c0ffee"));
  const std::string tamed = message_for(Fault::error(400, "Odd", "two\nlines" + std::string(5000, 'x')));
  BOOST_TEST(has(tamed, "two lines"));
  BOOST_TEST(tamed.size() < 400U);
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow::test
