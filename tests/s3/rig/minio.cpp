#include "tests/s3/rig/minio.hpp"

#include <curl/curl.h>
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <sstream>
#include <thread>

#include "common/base/text_file.hpp"
#include "common/s3/base/encoding.hpp"
#include "common/s3/s3_bucket.hpp"
#include "tests/s3/rig/certificate.hpp"
#include "tests/s3/rig/http_stream.hpp"
#include "tests/support/results.hpp"

namespace regrow::test {
namespace {

using namespace std::chrono_literals;

bool wants_seaweedfs() {
  const char* choice = std::getenv("REGROW_TEST_S3");
  return choice != nullptr && std::string_view(choice) == "seaweedfs";
}

std::string find_program_or_skip() {
  constexpr int kSkipped = 77;
  const char* name = wants_seaweedfs() ? "weed" : "minio";
  const char* path = std::getenv("PATH");
  std::istringstream folders(
      fmt::format("{0}:{1}/minio/bin:{1}/seaweedfs/bin", path == nullptr ? "" : path, REGROW_TOOLS_DIR));
  for (std::string folder; std::getline(folders, folder, ':');) {
    std::string program = fmt::format("{}/{}", folder, name);
    if (!folder.empty() && ::access(program.c_str(), X_OK) == 0) return program;
  }
  fmt::print(stderr,
             "Skipped: there is no S3 server. Put {} on PATH, or micromamba and then run tests/run.\n", name);
  std::_Exit(kSkipped);
}

// Found before main, so that a skip never hides a failed test.
const std::string kProgram = find_program_or_skip();

std::vector<char*> pointers_to(std::vector<std::string>& texts) {
  std::vector<char*> pointers(texts.size() + 1);
  for (std::size_t i = 0; i < texts.size(); ++i) pointers[i] = texts[i].data();
  return pointers;
}

// Not posix_spawn, which cannot tie the child's life to its parent's.
pid_t spawn(std::vector<std::string> command, std::vector<std::string> environment, const std::string& log) {
  const std::vector<char*> arguments = pointers_to(command);
  const std::vector<char*> variables = pointers_to(environment);
  const pid_t parent = ::getpid();
  const pid_t child = ::fork();
  if (child < 0) throw std::runtime_error("cannot fork for MinIO");
  if (child > 0) return child;
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  const int output = ::open(log.c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0600);
  ::dup2(output, STDOUT_FILENO);
  ::dup2(output, STDERR_FILENO);
  ::closefrom(STDERR_FILENO + 1);
  if (::getppid() == parent) ::execve(arguments[0], arguments.data(), variables.data());
  ::_exit(1);
}

std::size_t append_to(char* bytes, std::size_t, std::size_t count, void* text) {
  static_cast<std::string*>(text)->append(bytes, count);
  return count;
}

}  // namespace

Minio::Minio(Transport transport) : transport_(transport) {
  std::string pattern = std::filesystem::temp_directory_path() / "regrow-minio-XXXXXX";
  if (::mkdtemp(pattern.data()) == nullptr) throw std::runtime_error("cannot make " + pattern);
  folder_ = pattern;
  std::filesystem::create_directory(folder_ / "certs");
  if (transport == Transport::tls) write_certificate(certificate_file(), folder_ / "certs/private.key");
  // Another program may take the port first.
  for (int tries = 1; !start(); ++tries) {
    if (tries < 3) continue;
    const std::string log = load_text(folder_ / "log").value_or("");
    std::filesystem::remove_all(folder_);
    throw std::runtime_error("MinIO does not start: " + log);
  }
  use(endpoint());
}

Minio::~Minio() {
  stop();
  std::error_code ignored;
  std::filesystem::remove_all(folder_, ignored);
  for (const std::string& path : leftovers_) std::filesystem::remove(path, ignored);
}

pid_t Minio::spawn_minio() const {
  return spawn(
      {kProgram, "server", "--quiet", "--address", fmt::format("127.0.0.1:{}", port_), "--certs-dir",
       folder_ / "certs", folder_ / "data"},
      {"HOME=" + folder_.string(), fmt::format("MINIO_ROOT_USER={}", kAccessKey),
       fmt::format("MINIO_ROOT_PASSWORD={}", kSecretKey), fmt::format("MINIO_SITE_REGION={}", kRegion),
       "MINIO_DOMAIN=localhost", "MINIO_BROWSER=off", "MINIO_UPDATE=off", "MINIO_CALLHOME_ENABLE=off"},
      folder_ / "log");
}

// One process with four services, each of which has two ports and a Unix socket.
pid_t Minio::spawn_seaweedfs() {
  const std::string folder = folder_;
  must(save_text(folder + "/s3.json",
                 fmt::format(R"({{"identities": [{{"name": "rig", "actions": ["Admin"],)"
                             R"("credentials": [{{"accessKey": "{}", "secretKey": "{}"}}]}}]}})",
                             kAccessKey, kSecretKey)));
  std::vector<std::string> command{kProgram,
                                   "server",
                                   "-dir=" + folder,
                                   "-ip=127.0.0.1",
                                   "-master.peers=none",
                                   "-master.telemetry=false",
                                   "-volume.max=32",
                                   "-master.volumeSizeLimitMB=256",
                                   "-filer.localSocket=" + folder + "/filer.sock",
                                   "-s3",
                                   "-s3.port.iceberg=0",
                                   "-s3.config=" + folder + "/s3.json",
                                   "-s3.domainName=localhost",
                                   "-s3.localSocket=" + folder + "/s3.sock"};
  std::vector<int> sockets;
  const auto free_port = [&] {
    const Listener free = listen_on_loopback();
    sockets.push_back(free.socket);
    return free.port;
  };
  for (const std::string_view service : {"master", "volume", "filer", "s3"}) {
    const std::uint16_t port = free_port();
    const std::uint16_t grpc_port = free_port();
    command.push_back(fmt::format("-{}.port={}", service, port));
    command.push_back(fmt::format("-{}.port.grpc={}", service, grpc_port));
    leftovers_.push_back(fmt::format("/tmp/seaweedfs-{}-grpc-{}.sock", service, grpc_port));
    if (service == "s3") port_ = port;
  }
  for (const int socket : sockets) ::close(socket);
  // Writes may stall for the server's first 15 s. With one volume at a time, fewer do.
  return spawn(command, {"HOME=" + folder, "WEED_MASTER_VOLUME_GROWTH_COPY_1=1"}, folder + "/log");
}

bool Minio::start() {
  const Listener free = listen_on_loopback();
  ::close(free.socket);
  port_ = free.port;
  pid_ = wants_seaweedfs() ? spawn_seaweedfs() : spawn_minio();
  const auto deadline = std::chrono::steady_clock::now() + 60s;
  while (std::chrono::steady_clock::now() < deadline) {
    const Reply made = request("PUT", fmt::format("/{}", kBucket));
    if (made.status == 200 || made.body.find("BucketAlready") != std::string::npos) return true;
    if (::waitpid(pid_, nullptr, WNOHANG) == pid_) {
      pid_ = -1;
      return false;
    }
    std::this_thread::sleep_for(20ms);
  }
  stop();
  return false;
}

void Minio::stop() {
  if (pid_ < 0) return;
  ::kill(pid_, SIGKILL);
  ::waitpid(std::exchange(pid_, -1), nullptr, 0);
}

std::string Minio::endpoint() const {
  return fmt::format("{}://127.0.0.1:{}", transport_ == Transport::tls ? "https" : "http", port_);
}

std::string Minio::url(const std::string& prefix) { return fmt::format("s3://{}/{}", kBucket, prefix); }

std::string Minio::certificate_file() const { return folder_ / "certs/public.crt"; }

std::map<std::string, std::string> Minio::variables(const std::string& endpoint) const {
  std::map<std::string, std::string> variables{
      {"AWS_ENDPOINT_URL", endpoint},    {"AWS_REGION", kRegion},
      {"AWS_ACCESS_KEY_ID", kAccessKey}, {"AWS_SECRET_ACCESS_KEY", kSecretKey},
      {"AWS_CONFIG_FILE", "/dev/null"},  {"AWS_SHARED_CREDENTIALS_FILE", "/dev/null"},
  };
  if (transport_ == Transport::tls) variables["AWS_CA_BUNDLE"] = certificate_file();
  return variables;
}

void Minio::use(const std::string& endpoint) const {
  const auto wanted = variables(endpoint);
  for (const auto& [name, value] : wanted) ::setenv(name.c_str(), value.c_str(), 1);
  for (const auto& [name, value] : s3::process_variables()) {
    if (name.starts_with("AWS_") && !wanted.contains(name)) ::unsetenv(name.c_str());
  }
}

std::shared_ptr<Bucket> Minio::bucket(const std::string& prefix) const {
  // A busy machine must not fail a test that only looks.
  return must(s3::open_bucket({.url = url(prefix)}, {variables(endpoint()), {.silence = 30s, .total = 30s}}));
}

Minio::Reply Minio::request(const std::string& method, const std::string& target, const std::string& body,
                            const std::string& service) const {
  Reply reply;
  CURL* curl = curl_easy_init();
  curl_slist* headers = curl_slist_append(nullptr, ("x-amz-content-sha256: " + s3::sha256_hex(body)).c_str());
  // MinIO wants it for a lifecycle configuration.
  headers = curl_slist_append(headers, ("Content-MD5: " + s3::md5_base64(body)).c_str());
  if (service == "sts")
    headers = curl_slist_append(headers, "Content-Type: application/x-www-form-urlencoded");
  curl_easy_setopt(curl, CURLOPT_URL, (endpoint() + target).c_str());
  curl_easy_setopt(curl, CURLOPT_PROXY, "");
  curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(curl, CURLOPT_TIMEOUT, 30L);
  curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, method.c_str());
  if (!body.empty()) curl_easy_setopt(curl, CURLOPT_POSTFIELDS, body.c_str());
  curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
  curl_easy_setopt(curl, CURLOPT_AWS_SIGV4, fmt::format("aws:amz:{}:{}", kRegion, service).c_str());
  curl_easy_setopt(curl, CURLOPT_USERNAME, kAccessKey);
  curl_easy_setopt(curl, CURLOPT_PASSWORD, kSecretKey);
  if (transport_ == Transport::tls) curl_easy_setopt(curl, CURLOPT_CAINFO, certificate_file().c_str());
  curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, append_to);
  curl_easy_setopt(curl, CURLOPT_WRITEDATA, &reply.body);
  if (curl_easy_perform(curl) == CURLE_OK) curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &reply.status);
  curl_easy_cleanup(curl);
  curl_slist_free_all(headers);
  return reply;
}

}  // namespace regrow::test
