#include "common/store/prefix.hpp"

#include <algorithm>
#include <charconv>
#include <future>
#include <set>

#include "common/format/checksum.hpp"
#include "common/format/file_header.hpp"

namespace regrow {
namespace {

constexpr const char* kClaimName = "epoch";
constexpr const char* kEncryptedWord = "encrypted";
constexpr std::size_t kChecksumLineBytes = 17;

std::uint64_t leading_number(std::string_view text, int base = 10) {
  std::uint64_t number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number, base);
  return number;
}

std::string version_line(std::uint32_t version = kFormatVersion) { return fmt::format("regrow {}", version); }

bool is_known_version(std::string_view line) {
  for (std::uint32_t version = 1; version <= kFormatVersion; ++version) {
    if (line == version_line(version)) return true;
  }
  return false;
}

std::string checksum_line(ByteView text) { return fmt::format("{:016x}\n", checksum(text, 0)); }

Bytes text_of(const std::vector<std::string>& lines) {
  Bytes text = version_line() + '\n';
  for (const std::string& line : lines) text += line + '\n';
  return text + checksum_line(text);
}

std::vector<std::string> claim_lines(const Claim& claim, bool is_encrypted) {
  std::vector<std::string> lines{fmt::format("{:x}", claim.epoch), fmt::format("{:x}", claim.token)};
  if (is_encrypted) lines.emplace_back(kEncryptedWord);
  return lines;
}

Failure unfit_server(const std::string& url, std::string_view fault) {
  return fail(
      Errc::invalid_argument,
      "the server of {} {}; use one that has If-Match and If-None-Match on PutObject, and shows each write "
      "at once",
      url, fault);
}

// For the outcome of a write whose condition did not hold. It succeeds only if the server refused that write.
Status expect_refusal(const Status& written, const std::string& url) {
  if (!written) return written.error().code == Errc::condition_failed ? Status() : written;
  return unfit_server(url, "ignores the conditions of writes, so nothing would keep two clusters apart");
}

std::optional<StoredFile> parse_key(std::string_view key, std::uint64_t size) {
  const std::string_view local = key.substr(key.find('/') + 1);
  StoredFile file{leading_number(key), leading_number(local), std::string(local.substr(local.find('-') + 1)),
                  size};
  if (file.key() != key || file.name.find('/') != std::string::npos) return std::nullopt;
  return file;
}

}  // namespace

std::uint64_t Prefix::Listing::last_epoch() const {
  return std::max(files.empty() ? 0 : files.back().epoch, inheritances.empty() ? 0 : inheritances.back());
}

std::string Prefix::inheritance_key(std::uint64_t epoch) const {
  return fmt::format("{}{:08}/inherited", folder_, epoch);
}

Result<std::vector<std::string>> Prefix::lines_of(const std::string& key, ByteView text) const {
  const std::string url = url_ + key.substr(folder_.size());
  ByteView body = text.substr(0, text.size() - std::min(text.size(), kChecksumLineBytes));
  if (!body.ends_with('\n') || text.substr(body.size()) != checksum_line(body))
    return fail(Errc::corrupt, "{} is damaged; put back a copy of it, or delete it and take over again", url);
  std::vector<std::string> lines;
  for (; !body.empty(); body.remove_prefix(lines.back().size() + 1))
    lines.emplace_back(body.substr(0, body.find('\n')));
  if (!is_known_version(lines.front()))
    return fail(Errc::invalid_argument, "{} is from a later release; upgrade Regrow", url);
  lines.erase(lines.begin());
  return lines;
}

Result<std::optional<Prefix::StoredClaim>> Prefix::read_claim() const {
  const std::string key = folder_ + kClaimName;
  const Result<Bucket::Contents> object = bucket_->get(key);
  if (!object && object.error().code == Errc::not_found) return std::nullopt;
  REGROW_TRY(object);
  REGROW_LET(lines, lines_of(key, object->bytes));
  const bool is_encrypted = std::ranges::count(lines, kEncryptedWord) > 0;
  lines.resize(2);
  return StoredClaim{
      {leading_number(lines[0], 16), leading_number(lines[1], 16)}, object->version, is_encrypted};
}

Status Prefix::replace_claim(const std::optional<StoredClaim>& last, const Claim& next,
                             bool is_encrypted) const {
  const std::string key = folder_ + kClaimName;
  const Bytes text = text_of(claim_lines(next, is_encrypted));
  REGROW_TRY(write_claim(text, last, next));
  // There is a claim now, so this must fail.
  return expect_refusal(bucket_->put_if(key, text, ""), url_);
}

Status Prefix::write_claim(ByteView text, const std::optional<StoredClaim>& last, const Claim& next) const {
  Status written = bucket_->put_if(folder_ + kClaimName, text, last ? last->version : "");
  if (written || written.error().code != Errc::condition_failed) return written;
  REGROW_LET(standing, read_claim());
  if (last && standing && standing->version == last->version)
    return unfit_server(url_, "refuses a write whose If-Match is right, so no daemon could start again");
  // The first try of a write that was retried may have taken effect.
  return check_claim(next);
}

Status Prefix::probe(const Claim& mine) const {
  const std::string key = folder_ + kClaimName;
  REGROW_LET(first, read_claim());
  if (!first) return unfit_server(url_, "does not show an object that it has just stored");
  if (first->claim != mine) return taken_over();
  // Other bytes give the object another version.
  std::vector<std::string> lines = claim_lines(mine, first->is_encrypted);
  lines.emplace_back("probed");
  const Bytes text = text_of(lines);
  REGROW_TRY(write_claim(text, first, mine));
  REGROW_TRY(expect_refusal(bucket_->put_if(key, text, first->version), url_));

  REGROW_LET(part, bucket_->read(key, 1, text.size() - 2));
  if (part != ByteView(text).substr(1, text.size() - 2))
    return unfit_server(url_, "gives other bytes than it has just stored");
  REGROW_LET(objects, bucket_->list(folder_));
  if (std::ranges::count(objects, key, &Bucket::Object::key) == 0)
    return unfit_server(url_, "does not list an object that it has just stored");
  return {};
}

Status Prefix::check_claim(const Claim& mine) const {
  REGROW_LET(standing, read_claim());
  if (standing && standing->claim == mine) return {};
  if (standing && standing->claim.epoch >= mine.epoch) return taken_over();
  return fail(Errc::corrupt,
              "{}{} has been deleted or put back to an earlier state; undo that, or begin anew with an empty "
              "archiver.dir, backup.dir and store.url",
              url_, kClaimName);
}

Failure Prefix::taken_over() const {
  return fail(
      Errc::wrong_identity,
      "another cluster has taken over {}, so this one must not go on; to take it back, run `regrow up "
      "NEWDIR --from URL`",
      url_);
}

Result<Prefix::Listing> Prefix::list() const {
  REGROW_LET(objects, bucket_->list(folder_));
  Listing listing;
  for (const Bucket::Object& object : objects) {
    const std::string_view key = std::string_view(object.key).substr(folder_.size());
    if (std::optional<StoredFile> file = parse_key(key, object.size))
      listing.files.push_back(std::move(*file));
    if (object.key == inheritance_key(leading_number(key)))
      listing.inheritances.push_back(leading_number(key));
  }
  std::sort(listing.inheritances.begin(), listing.inheritances.end());
  std::sort(listing.files.begin(), listing.files.end(), [](const StoredFile& a, const StoredFile& b) {
    return std::pair(a.epoch, a.serial) < std::pair(b.epoch, b.serial);
  });
  return listing;
}

Result<std::vector<StoredFile>> Prefix::current_files(const Listing& listing) const {
  const std::uint64_t epoch = listing.inheritances.empty() ? 0 : listing.inheritances.back();
  std::set<std::string> inherited;
  if (!listing.files.empty() && listing.files.front().epoch < epoch) {
    REGROW_LET(lines, read_inheritance(epoch));
    inherited.insert(lines.begin(), lines.end());
  }
  std::map<std::string, const StoredFile*> by_name;
  for (const StoredFile& file : listing.files) {
    if (file.epoch >= epoch || inherited.contains(file.key())) by_name[file.name] = &file;
  }
  std::vector<StoredFile> files;
  files.reserve(by_name.size());
  for (const auto& [name, file] : by_name) files.push_back(*file);
  return files;
}

Result<std::vector<std::string>> Prefix::read_inheritance(std::uint64_t epoch) const {
  REGROW_LET(object, bucket_->get(inheritance_key(epoch)));
  return lines_of(inheritance_key(epoch), object.bytes);
}

Status Prefix::write_inheritance(std::uint64_t epoch, const std::vector<StoredFile>& files) const {
  std::vector<std::string> keys;
  keys.reserve(files.size());
  for (const StoredFile& file : files) keys.push_back(file.key());
  const Bytes text = text_of(keys);
  return bucket_->put(inheritance_key(epoch), text.size(), source_of(text));
}

Status Prefix::abort_uploads_before(std::uint64_t epoch) const {
  return bucket_->abort_uploads(folder_, [&](const std::string& key) {
    const std::optional<StoredFile> file = parse_key(std::string_view(key).substr(folder_.size()), 0);
    return file && file->epoch < epoch;
  });
}

std::vector<Result<Bytes>> download(const Prefix& prefix, std::span<const StoredFile> files) {
  std::vector<std::future<Result<Bytes>>> reads;
  for (const StoredFile& file : files) {
    const auto promise = std::make_shared<std::promise<Result<Bytes>>>();
    reads.push_back(promise->get_future());
    const auto done = [promise](Result<Bytes> bytes) { promise->set_value(std::move(bytes)); };
    if (file.size == 0) {
      done(Bytes());
    } else {
      prefix.bucket().begin_read(prefix.key_of(file), 0, file.size, done);
    }
  }
  std::vector<Result<Bytes>> contents;
  contents.reserve(reads.size());
  for (auto& read : reads) contents.push_back(read.get());
  return contents;
}

}  // namespace regrow
