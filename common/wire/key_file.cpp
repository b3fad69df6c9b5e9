#include "common/wire/key_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zmq.h>

#include "common/base/posix.hpp"
#include "common/base/text_file.hpp"

namespace regrow {
namespace {

constexpr std::string_view kLabel = "secret-key:";

// ZeroMQ's own form of a key: 40 characters and a zero.
using Z85 = std::array<char, 41>;

KeyPair pair_of(const KeyBytes& secret) {
  Z85 secret_text{};
  Z85 public_text{};
  zmq_z85_encode(secret_text.data(), secret.data(), secret.size());
  const int failed = zmq_curve_public(public_text.data(), secret_text.data());
  REGROW_ASSERT(failed == 0);
  KeyPair pair{.secret = secret};
  zmq_z85_decode(pair.public_key.bytes.data(), public_text.data());
  return pair;
}

}  // namespace

Result<KeyPair> create_key_file(const std::string& path) {
  Z85 secret_text{};
  Z85 public_text{};
  if (zmq_curve_keypair(public_text.data(), secret_text.data()) != 0)
    return posix::failure("make a key for", path);
  KeyBytes secret{};
  zmq_z85_decode(secret.data(), secret_text.data());
  const KeyPair pair = pair_of(secret);

  const posix::Descriptor file(::open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (file.get() < 0) return posix::failure("create", path);
  const std::string text = fmt::format("# A secret key for Regrow. Its public key is\n# {}\n{}{}\n",
                                       pair.public_key.text(), kLabel, format_key(secret));
  Status written = posix::write_all(file, path, 0, text);
  if (written && ::fsync(file.get()) != 0) written = posix::failure("sync", path);
  if (!written) ::unlink(path.c_str());
  REGROW_TRY(written);
  REGROW_TRY(posix::sync_folder(posix::parent_folder(path)));
  return pair;
}

Result<KeyPair> load_key_file(const std::string& path) {
  const Result<std::string> text = load_text(path);
  if (!text) return fail(Errc::invalid_argument, "no key: {}", text.error().message);
  const std::vector<TextLine> lines = content_lines(*text);
  std::optional<KeyBytes> secret;
  if (lines.size() == 1 && lines[0].text.starts_with(kLabel))
    secret = parse_key(lines[0].text.substr(kLabel.size()));
  if (!secret)
    return fail(Errc::invalid_argument, "{} is not a key file; `regrow keygen FILE` makes one", path);

  struct stat facts {};
  if (::stat(path.c_str(), &facts) == 0 && (facts.st_mode & (S_IRWXG | S_IRWXO)) != 0) {
    return fail(Errc::invalid_argument, "others have access to the key file {0}; run `chmod 600 {0}`", path);
  }
  return pair_of(*secret);
}

Result<std::optional<KeyPair>> load_optional_key_file(const std::string& path) {
  if (path.empty()) return std::nullopt;
  return load_key_file(path);
}

}  // namespace regrow
