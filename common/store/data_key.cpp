#include "common/store/data_key.hpp"

#include "common/format/checksum.hpp"
#include "common/format/file_header.hpp"

namespace regrow {
namespace {

constexpr ByteView kMagic = "REGROWKY";
constexpr std::size_t kPublicKeyAt = 12;
constexpr std::size_t kSealedAt = kPublicKeyAt + sizeof(KeyBytes);
constexpr std::size_t kChecksumAt = kSealedAt + sizeof(KeyBytes) + Cipher::kOverheadBytes;

Cipher wrapper_of(const KeyPair& key) { return Cipher(Cipher::derive_key(key.secret, "regrow store key")); }

Bytes wrap(const KeyBytes& data_key, const KeyPair& key) {
  Bytes head(kMagic);
  append_fixed(head, kFormatVersion);
  append_fixed(head, key.public_key.bytes);
  Bytes file = head;
  wrapper_of(key).seal(file, {reinterpret_cast<const char*>(data_key.data()), data_key.size()}, head);
  append_fixed(file, checksum(file, 0));
  return file;
}

Failure damaged(const std::string& place) {
  return fail(Errc::corrupt, "{} in {} is damaged, and nothing there can be read without it; put back a copy",
              kDataKeyName, place);
}

Result<PublicKey> wrapping_key_of(ByteView file, const std::string& place) {
  if (file.size() < kSealedAt + sizeof(std::uint64_t) || !file.starts_with(kMagic)) return damaged(place);
  const ByteView body = file.substr(0, file.size() - sizeof(std::uint64_t));
  if (load<std::uint64_t>(body.end()) != checksum(body, 0)) return damaged(place);
  if (const auto version = load<std::uint32_t>(file.data() + kMagic.size()); version > kFormatVersion) {
    return fail(Errc::invalid_argument,
                "{} in {} has format version {}, and this release reads up to {}; upgrade Regrow",
                kDataKeyName, place, version, kFormatVersion);
  }
  if (body.size() != kChecksumAt) return damaged(place);
  return PublicKey{load<KeyBytes>(file.data() + kPublicKeyAt)};
}

}  // namespace

Result<KeyRing> KeyRing::load(const Settings::Store& settings) {
  const auto current = load_optional_key_file(settings.key_file);
  if (!current) return with_context(current.error(), "store.key_file");
  const auto previous = load_optional_key_file(settings.previous_key_file);
  if (!previous) return with_context(previous.error(), "store.previous_key_file");
  KeyRing ring;
  ring.current_ = *current;
  ring.previous_ = *previous;
  return ring;
}

Result<Unlocked> KeyRing::unlock(const std::optional<Bytes>& file, bool has_other_files,
                                 const std::string& place) const {
  if (!file) {
    if (!current_) return Unlocked{};
    if (has_other_files) {
      return fail(
          Errc::invalid_argument,
          "store.key_file is set, but {} has files and no {}. If that is lost, put it back. If they are "
          "not encrypted, unset store.key_file, or begin an encrypted archive and backups with an "
          "empty archiver.dir, backup.dir and store.url",
          place, kDataKeyName);
    }
    const KeyBytes data_key = Cipher::random_key();
    return Unlocked{std::make_shared<const Cipher>(data_key), wrap(data_key, *current_)};
  }

  REGROW_LET(wanted, wrapping_key_of(*file, place));
  const bool is_previous = previous_ && previous_->public_key == wanted;
  const std::optional<KeyPair>& key = is_previous ? previous_ : current_;
  if (!current_ || !key || key->public_key != wanted) {
    return fail(Errc::denied,
                "{} is encrypted, and store.key_file {}; set it to the key file whose public key is {}{}",
                place, current_ ? "is the wrong key" : "is not set", wanted.text(),
                current_ ? ", or to change the key, set store.previous_key_file to that" : "");
  }
  Bytes opened;
  if (!wrapper_of(*key).open(opened, ByteView(*file).substr(kSealedAt, kChecksumAt - kSealedAt),
                             ByteView(*file).substr(0, kSealedAt)))
    return damaged(place);
  const auto data_key = regrow::load<KeyBytes>(opened.data());
  Unlocked unlocked{std::make_shared<const Cipher>(data_key)};
  if (current_->public_key != wanted) unlocked.new_file = wrap(data_key, *current_);
  return unlocked;
}

}  // namespace regrow
