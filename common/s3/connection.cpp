#include "common/s3/connection.hpp"

#include <curl/curl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <algorithm>
#include <array>
#include <system_error>

namespace regrow::s3 {
namespace {

constexpr std::size_t kMaxHeadBytes = 64 * kKiB;
constexpr long kBufferBytes = 256 * kKiB;
constexpr int kPollMs = 50;
// A server may store a body before it answers. So the wait for the answer grows by Timeouts::silence for
// every this many bytes.
constexpr std::size_t kBytesPerSilence = 16 * kMiB;

template <class T>
void set(CURL* easy, CURLoption option, T value) {
  REGROW_ASSERT(curl_easy_setopt(easy, option, value) == CURLE_OK);
}

curl_off_t measure(CURL* easy, CURLINFO what) {
  curl_off_t value = 0;
  curl_easy_getinfo(easy, what, &value);
  return value;
}

CURLM* new_multi() {
  static const CURLcode started = curl_global_init(CURL_GLOBAL_DEFAULT);
  return started == CURLE_OK ? curl_multi_init() : nullptr;
}

// With little room for unsent bytes in the kernel, a slow upload is seen to move until its end.
int limit_unsent_bytes(void*, curl_socket_t socket, curlsocktype) {
  const int bytes = 128 * kKiB;
  ::setsockopt(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &bytes, sizeof bytes);
  return CURL_SOCKOPT_OK;
}

// libcurl's detailed message is passed on only for TLS errors. For other errors it may quote a proxy's
// password.
Error error_of(CURL* easy, CURLcode code, const char* account) {
  if (code == CURLE_PEER_FAILED_VERIFICATION || code == CURLE_SSL_CACERT_BADFILE) {
    return {Errc::denied,
            fmt::format(
                "its certificate is not trusted ({}); AWS_CA_BUNDLE names a PEM file of authorities to trust",
                one_line(account))};
  }
  if (code == CURLE_OPERATION_TIMEDOUT)
    return {Errc::unavailable, "it was silent, and could not be connected to"};
  long number = 0;
  curl_easy_getinfo(easy, CURLINFO_OS_ERRNO, &number);
  std::string message = curl_easy_strerror(code);
  if (code == CURLE_COULDNT_CONNECT && number != 0)
    message += fmt::format(" ({})", std::generic_category().message(static_cast<int>(number)));
  return {Errc::unavailable, message};
}

}  // namespace

// The state of one try, which libcurl's callbacks fill in.
struct Connection::Transfer {
  static std::size_t on_header(char* bytes, std::size_t, std::size_t count, void* self) {
    Transfer& transfer = *static_cast<Transfer*>(self);
    transfer.head_bytes += count;
    if (transfer.head_bytes > kMaxHeadBytes) return 0;
    const std::string_view line(bytes, count);
    if (line.starts_with("HTTP/")) transfer.answer.headers.clear();
    const std::size_t colon = line.find(':');
    const std::size_t first = colon == line.npos ? colon : line.find_first_not_of(" \t\r\n", colon + 1);
    if (first == line.npos) return count;
    std::string name(line.substr(0, colon));
    std::transform(name.begin(), name.end(), name.begin(), [](unsigned char c) { return std::tolower(c); });
    const std::string_view value = line.substr(first, line.find_last_not_of(" \t\r\n") + 1 - first);
    // A value with control characters is dropped, since some values are sent back in a later request's
    // headers.
    if (one_line(value) == value) transfer.answer.headers[name] = value;
    return count;
  }

  static std::size_t on_body(char* bytes, std::size_t, std::size_t count, void* self) {
    Transfer& transfer = *static_cast<Transfer*>(self);
    Bytes& body = transfer.answer.body;
    const std::size_t most = std::max(transfer.request.max_answer_bytes, Request::kSmallAnswerBytes);
    if (body.size() + count > most) {
      transfer.answer.broken = {Errc::too_large, fmt::format("its answer has more than {} bytes", most)};
      return 0;
    }
    if (body.empty())
      body.reserve(std::min(most, parse_number(transfer.answer.header("content-length")).value_or(0)));
    body.append(bytes, count);
    return count;
  }

  static int on_send(void* self, char*, char*, int, int) {
    ++static_cast<Transfer*>(self)->answer.sends;
    return CURL_PREREQFUNC_OK;
  }

  const Request& request;
  Clock::duration answer_time;
  Answer answer;
  std::size_t head_bytes = 0;
  bool ran_out_of_connect_time = false;
  std::array<char, CURL_ERROR_SIZE> account{};
};

Connection::Connection(const Endpoint& endpoint, const Timeouts& timeouts)
    : endpoint_(endpoint),
      timeouts_(timeouts),
      multi_(new_multi(), [](void* multi) { curl_multi_cleanup(multi); }),
      easy_(curl_easy_init(), curl_easy_cleanup) {}

void Connection::aim(const Request& request) {
  CURL* easy = easy_.get();
  const bool needs_slash = !request.key.empty() || endpoint_.path.empty();
  const std::string url = endpoint_.origin + endpoint_.path + (needs_slash ? "/" : "") +
                          encode_path(request.key) + encode_query(request.query);
  set(easy, CURLOPT_URL, url.c_str());
  set(easy, CURLOPT_PATH_AS_IS, 1L);
  set(easy, CURLOPT_PROTOCOLS_STR, "http,https");
  set(easy, CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});
  set(easy, CURLOPT_USERAGENT, "regrow/" REGROW_VERSION);
  set(easy, CURLOPT_NOSIGNAL, 1L);
  set(easy, CURLOPT_BUFFERSIZE, kBufferBytes);
  set(easy, CURLOPT_SOCKOPTFUNCTION, limit_unsent_bytes);
  if (endpoint_.is_loopback) set(easy, CURLOPT_PROXY, "");
  if (!endpoint_.ca_bundle.empty()) {
    set(easy, CURLOPT_CAINFO, endpoint_.ca_bundle.c_str());
    set(easy, CURLOPT_CAPATH, static_cast<const char*>(nullptr));
  }

  set(easy, CURLOPT_CUSTOMREQUEST, request.method.c_str());
  if (!request.range.empty()) set(easy, CURLOPT_RANGE, request.range.c_str());
  if (request.method == "PUT" || request.method == "POST") {
    set(easy, CURLOPT_POSTFIELDSIZE_LARGE, static_cast<curl_off_t>(request.body.size()));
    set(easy, CURLOPT_POSTFIELDS, request.body.empty() ? "" : request.body.data());
    // "Expect:" would remove that header, but libcurl 7.88 would then sign it. So it stays, and is not
    // awaited.
    set(easy, CURLOPT_EXPECT_100_TIMEOUT_MS, 0L);
  }
}

Answer Connection::exchange(const Request& request, const Credentials& credentials,
                            Clock::duration answer_time) {
  if (!multi_ || !easy_) return {.broken = Error{Errc::unavailable, "libcurl cannot start"}};
  CURL* easy = easy_.get();
  aim(request);

  std::vector<std::string> lines = request.headers;
  lines.push_back("x-amz-content-sha256: " + sha256_hex(request.body));
  if (!credentials.token.empty()) lines.push_back("x-amz-security-token: " + credentials.token);
  if (request.method == "PUT" || request.method == "POST")
    lines.emplace_back("Content-Type: application/octet-stream");
  // Amazon demands a checksum for a removal in bulk, and under Object Lock for each object and part.
  if (request.method == "PUT" || request.query.contains("delete"))
    lines.push_back("Content-MD5: " + md5_base64(request.body));
  curl_slist* headers = nullptr;
  for (const std::string& line : lines) {
    headers = curl_slist_append(headers, line.c_str());
    REGROW_ASSERT(headers != nullptr);
  }
  set(easy, CURLOPT_HTTPHEADER, headers);
  set(easy, CURLOPT_AWS_SIGV4, fmt::format("aws:amz:{}:s3", endpoint_.region).c_str());
  set(easy, CURLOPT_USERNAME, credentials.key_id.c_str());
  set(easy, CURLOPT_PASSWORD, credentials.secret.c_str());

  Transfer transfer{request, answer_time};
  set(easy, CURLOPT_HEADERFUNCTION, Transfer::on_header);
  set(easy, CURLOPT_HEADERDATA, &transfer);
  set(easy, CURLOPT_WRITEFUNCTION, Transfer::on_body);
  set(easy, CURLOPT_WRITEDATA, &transfer);
  set(easy, CURLOPT_PREREQFUNCTION, Transfer::on_send);
  set(easy, CURLOPT_PREREQDATA, &transfer);
  set(easy, CURLOPT_ERRORBUFFER, transfer.account.data());

  connect_and_run(transfer, timeouts_.silence);
  // libcurl counts the lookup of the name towards the time to connect, so a slow lookup leaves too little.
  const std::chrono::microseconds lookup_time(measure(easy, CURLINFO_NAMELOOKUP_TIME_T));
  const bool was_lookup_slow = lookup_time.count() == 0 || lookup_time > timeouts_.silence / 2;
  if (transfer.ran_out_of_connect_time && transfer.answer.sends == 0 && was_lookup_slow) {
    transfer.answer = {};
    connect_and_run(transfer, timeouts_.long_silence);
  }
  curl_easy_reset(easy);
  curl_slist_free_all(headers);
  return std::move(transfer.answer);
}

// The time to connect is always limited. libcurl then gives each address of the host's name half of the time
// that is left. Without a limit, a silent first address would be tried for ever.
void Connection::connect_and_run(Transfer& transfer, Clock::duration connect_time) {
  CURL* easy = easy_.get();
  set(easy, CURLOPT_CONNECTTIMEOUT_MS, long{connect_time / std::chrono::milliseconds(1)});
  REGROW_ASSERT(curl_multi_add_handle(multi_.get(), easy) == CURLM_OK);
  run(transfer);
  curl_easy_getinfo(easy, CURLINFO_RESPONSE_CODE, &transfer.answer.status);
  curl_multi_remove_handle(multi_.get(), easy);
}

Clock::duration Connection::allowed_silence(const Transfer& transfer) const {
  const Request& request = transfer.request;
  // Until it has connected, libcurl keeps the time.
  if (transfer.answer.sends == 0) return Clock::duration::max();
  if (transfer.answer.sent_bytes < request.body.size()) return timeouts_.silence;
  if (request.is_long_work) return std::max(transfer.answer_time, timeouts_.long_silence);
  const double more = static_cast<double>(request.body.size()) / kBytesPerSilence;
  return std::max(transfer.answer_time,
                  std::chrono::duration_cast<Clock::duration>(timeouts_.silence * (1 + more)));
}

void Connection::run(Transfer& transfer) {
  Answer& answer = transfer.answer;
  std::uint64_t moved = 0;
  Clock::time_point moved_at = Clock::now();
  for (;;) {
    int count = 0;
    if (const CURLMcode code = curl_multi_perform(multi_.get(), &count); code != CURLM_OK) {
      answer.broken = {Errc::unavailable, curl_multi_strerror(code)};
      return;
    }
    const Clock::time_point now = Clock::now();
    answer.longest_silence = std::max(answer.longest_silence, now - moved_at);
    answer.sent_bytes = measure(easy_.get(), CURLINFO_SIZE_UPLOAD_T);

    if (const CURLMsg* end = curl_multi_info_read(multi_.get(), &count)) {
      transfer.ran_out_of_connect_time = end->data.result == CURLE_OPERATION_TIMEDOUT;
      if (end->data.result != CURLE_OK && !answer.broken)
        answer.broken = error_of(easy_.get(), end->data.result, transfer.account.data());
      return;
    }
    if (const std::uint64_t total =
            answer.sends + answer.sent_bytes + transfer.head_bytes + answer.body.size();
        total != moved) {
      moved = total;
      moved_at = now;
    } else if (now - moved_at > allowed_silence(transfer)) {
      answer.broken = {Errc::unavailable, fmt::format("it was silent for {:.1f} s",
                                                      std::chrono::duration<double>(now - moved_at).count())};
      return;
    }
    curl_multi_poll(multi_.get(), nullptr, 0, kPollMs, nullptr);
  }
}

}  // namespace regrow::s3
