// The calls of BucketStore that open it, and make its daemon the owner of the prefix.

#include <algorithm>
#include <set>

#include "common/config/bucket_url.hpp"
#include "common/io/writable.hpp"
#include "common/store/bucket_store.hpp"
#include "common/store/data_key.hpp"
#include "common/store/rehearsal_bucket.hpp"
#include "common/telemetry/log.hpp"

namespace regrow {
namespace {

Result<std::unique_ptr<BucketIndex>> open_index(Ports& ports, const std::string& folder) {
  const std::string path = fmt::format("{}/{}", folder, BucketStore::kIndexName);
  auto index = ports.open_metadata(path).and_then(BucketIndex::open);
  if (index) return index;
  return fail(index.error().code, "cannot use {}: {}{}", path, index.error().message,
              index.error().code == Errc::corrupt
                  ? "; empty that folder, and take over from the bucket with `regrow up DIR --from URL`"
                  : "");
}

std::vector<StoredFile> files_of(const std::vector<BucketIndex::Kept>& all) {
  std::vector<StoredFile> files;
  files.reserve(all.size());
  for (const BucketIndex::Kept& kept : all) files.push_back(kept.file);
  return files;
}

}  // namespace

Result<std::string> BucketStore::url_of(Ports& ports, const std::string& folder) {
  REGROW_LET(index, open_index(ports, folder));
  return index->owner().claim.epoch == 0 ? "" : index->owner().url;
}

Result<std::shared_ptr<BucketStore>> BucketStore::open(Ports& ports, const std::string& folder,
                                                       const Settings::Store& settings, StoreLayout layout,
                                                       const KeyCheck& check_key) {
  REGROW_LET(url, parse_bucket_url(settings.url));
  REGROW_LET(index, open_index(ports, folder));
  const BucketIndex::Owner owner = index->owner();
  if (owner.is_established() && owner.url != url.text()) {
    return fail(Errc::invalid_argument,
                "the files of {} are in {}, but store.url is {}; set it back, or use an empty folder", folder,
                owner.url, url.text());
  }
  if (settings.dry_run && (owner.is_established() || !settings.takeover))
    return fail(Errc::invalid_argument, "--dry-run needs --takeover, and an empty folder in place of {}",
                folder);
  if (owner.url != url.text())
    REGROW_TRY(index->save_owner({.url = url.text(), .is_taking_over = owner.is_taking_over}));
  REGROW_LET(bucket, ports.open_bucket(settings));
  Prefix prefix(settings.dry_run ? make_rehearsal_bucket(bucket) : bucket, url.text(), layout.part + "/");
  std::shared_ptr<BucketStore> store(
      new BucketStore(ports, folder, settings, std::move(layout), std::move(prefix), std::move(index)));

  if (owner.is_taking_over && !settings.takeover) {
    return fail(
        Errc::wrong_identity,
        "{} holds a takeover that was cut short; repeat it with `regrow up DIR --from URL`, or with the "
        "daemon's --takeover",
        folder);
  }
  if (!owner.is_established()) {
    REGROW_TRY(settings.takeover ? store->take_over(check_key) : store->begin(check_key));
    REGROW_TRY(store->open_folders());
    REGROW_TRY(store->start_epoch());
    store->has_taken_over_ = settings.takeover;
    return store;
  }
  REGROW_TRY(store->open_folders());
  store->health_ = store->resume();
  if (store->is_fenced_) return Failure(store->health_.error());
  if (!store->health_) log::warning("starting without the bucket: {}", store->health_.error().message);
  return store;
}

Status BucketStore::begin(const KeyCheck& check_key) {
  REGROW_LET(local, open_folder_store(ports_.disk(), folder_));
  std::vector<StoredFile> uploads;
  std::optional<Bytes> key_file;
  if (const Result<std::uint64_t> size = local->size(std::string(kDataKeyName))) {
    uploads.push_back({.name = std::string(kDataKeyName), .size = *size});
    REGROW_LET(contents, local->read(uploads.back().name, 0, *size));
    key_file = contents;
  } else if (size.error().code != Errc::not_found) {
    return Failure(size.error());
  }
  for (const std::string_view suffix : layout_.suffixes) {
    REGROW_LET(entries, local->list(suffix));
    for (Entry& entry : entries) uploads.push_back({.name = std::move(entry.name), .size = entry.size});
  }
  REGROW_TRY(check_key(key_file, uploads.size() > (key_file ? 1 : 0)));

  REGROW_LET(last, prefix_.read_claim());
  REGROW_LET(listing, prefix_.list());
  if (!listing.files.empty() || (last && last->claim.token != index_->owner().next_token)) {
    return fail(
        Errc::wrong_identity,
        "{} is in use, and not by {}. If its cluster is lost, take it over with `regrow up DIR --from "
        "{}`, or with the daemon's --takeover; a new cluster needs another store.url",
        prefix_.url(), folder_, index_->owner().url);
  }
  REGROW_TRY(check_partner_encryption(true));
  REGROW_LET(claim, claim_after(last, listing.last_epoch()));
  REGROW_TRY(prefix_.probe(claim));
  if (!uploads.empty()) log::info("moving {} files to {}", uploads.size(), prefix_.url());
  return index_->reset({index_->owner().url, claim}, 0, {}, std::move(uploads));
}

Status BucketStore::take_over(const KeyCheck& check_key) {
  REGROW_LET(names, ports_.disk().list(folder_));
  for (const std::string& name : names) {
    if (index_->owner().is_taking_over || name.starts_with(kIndexName) || name == "lost+found") continue;
    return fail(Errc::invalid_argument, "a takeover from {} needs an empty folder, but {} has {}",
                prefix_.url(), folder_, name);
  }

  // Every check that may refuse the takeover comes before the claim, since the claim stops the cluster that
  // owns the prefix.
  REGROW_LET(last, prefix_.read_claim());
  REGROW_LET(before, prefix_.list());
  REGROW_LET(offered, prefix_.current_files(before));
  const auto key = std::ranges::find(offered, kDataKeyName, &StoredFile::name);
  if (offered.size() == (key == offered.end() ? 0 : 1)) {
    return fail(Errc::not_found, "{} holds nothing to take over; check the URL and AWS_ENDPOINT_URL",
                prefix_.url());
  }
  std::optional<Bytes> key_file;
  if (key != offered.end()) {
    REGROW_LET(contents, Result<Bytes>(download(prefix_, {&*key, 1}).front()));
    key_file = contents;
  }
  REGROW_TRY(check_key(key_file, true));
  REGROW_TRY(check_partner());

  REGROW_LET(claim, claim_after(last, before.last_epoch()));
  REGROW_LET(listing, prefix_.list());
  REGROW_LET(files, prefix_.current_files(listing));
  const auto large =
      std::partition(files.begin(), files.end(), [this](const StoredFile& file) { return is_small(file); });
  const std::vector<Result<Bytes>> contents = download(prefix_, {files.begin(), large});
  for (const Result<Bytes>& bytes : contents) REGROW_TRY(bytes);
  std::vector<BucketIndex::Kept> kept;
  std::uint64_t serial = 0;
  for (const StoredFile& file : files) {
    const bool has_contents = kept.size() < contents.size();
    kept.push_back({file, has_contents ? std::make_shared<const Bytes>(*contents[kept.size()]) : nullptr});
    serial = std::max(serial, file.serial);
  }
  log::info("taking over {} files from {}", files.size(), prefix_.url());
  return index_->reset({index_->owner().url, claim, 0, true}, serial, kept, {});
}

// Checks that the other daemon can take over too. If only this daemon did, it would stop the old cluster, and
// no new cluster could start.
Status BucketStore::check_partner() const {
  if (layout_.partner.empty()) return {};
  const Prefix partner = prefix_.sibling(layout_.partner + "/");
  const Result<Prefix::Listing> listing =
      partner.read_claim().and_then([&](auto&&) { return partner.list(); });
  // Each daemon may have credentials for its own part alone.
  if (!listing) return listing.error().code == Errc::denied ? Status() : Failure(listing.error());
  const auto is_needed = [&](const StoredFile& file) { return file.name.ends_with(layout_.partner_suffix); };
  if (std::ranges::any_of(listing->files, is_needed)) return {};
  return fail(Errc::not_found, "{} has no *{}, so no cluster can come back from it", partner.url(),
              layout_.partner_suffix);
}

bool BucketStore::is_encrypted() const {
  return index_->find(std::string(kDataKeyName)) || (!settings_.key_file.empty() && index_->list("").empty());
}

// If only one daemon was given a key file, the other daemon's data must not reach the bucket in plain text. A
// daemon whose store holds uploads back checks that itself. Any other store reads its partner's claim, and
// does not upload its first file until it has. After the first file, a partner's claim that is lost or
// unreadable must not stop the uploads of log.
Status BucketStore::check_partner_encryption(bool is_starting) {
  if (layout_.partner.empty() || layout_.holds_back || is_encrypted()) return {};
  const Prefix partner = prefix_.sibling(layout_.partner + "/");
  const Result<std::optional<Prefix::StoredClaim>> standing = partner.read_claim();
  if (!standing && standing.error().code == Errc::unavailable) return Failure(standing.error());
  if (standing && *standing) {
    if (!(*standing)->is_encrypted) return {};
    return fail(
        Errc::invalid_argument,
        "{} is encrypted, but this daemon has no store.key_file, and must not put plain text beside it; "
        "give both daemons the same key file{}",
        partner.url(),
        is_starting ? "" : fmt::format(", after you have emptied {} and {}", folder_, prefix_.url()));
  }
  if (!is_starting && !index_->list_kept("").empty()) return {};
  if (!standing && standing.error().code == Errc::denied) {
    return fail(Errc::denied,
                "without store.key_file, this daemon must learn that {0} is not encrypted before its first "
                "upload; allow it s3:GetObject on {0}epoch, and s3:ListBucket on the bucket: {1}",
                partner.url(), standing.error().message);
  }
  if (is_starting) return {};
  return fail(Errc::unavailable, "without store.key_file, it waits to learn that {} is not encrypted: {}",
              partner.url(),
              standing ? "start the other daemon, with the same store.url" : standing.error().message);
}

Status BucketStore::finish_takeover() {
  // The folder of a rehearsal knows of writes that the bucket never got, so it must not become the owner.
  if (settings_.dry_run) return {};
  BucketIndex::Owner owner = index_->owner();
  return std::exchange(owner.is_taking_over, false) ? index_->save_owner(owner) : Status();
}

Status BucketStore::resume() {
  BucketIndex::Owner owner = index_->owner();
  REGROW_LET(last, prefix_.read_claim());
  if (!last) {
    REGROW_TRY(put_claim_back());
    REGROW_LET(again, prefix_.read_claim());
    last = again;
  }
  if (!last || (last->claim != owner.claim && last->claim.token != owner.next_token)) {
    REGROW_TRY(check_claim());
    return fail(Errc::unavailable, "{} gives two answers about its owner", prefix_.url());
  }
  // Checked before the claim, so that an old copy of the folder does not stop its original. Checked again
  // after the claim, for any file that the original uploaded in between.
  REGROW_TRY(check_not_stale());
  REGROW_LET(claim, claim_after(last, 0));
  REGROW_TRY(check_not_stale());
  REGROW_TRY(index_->save_owner({owner.url, claim}));
  return start_epoch();
}

// The token is saved before the claim is written, and is used again until the claim is saved. So if the
// write's answer is lost, the next attempt recognises the claim as its own.
Result<Claim> BucketStore::claim_after(const std::optional<Prefix::StoredClaim>& last,
                                       std::uint64_t last_epoch) {
  BucketIndex::Owner owner = index_->owner();
  if (owner.next_token == 0) {
    owner.next_token = std::max<std::uint64_t>(ports_.random(), 1);
    REGROW_TRY(index_->save_owner(owner));
  }
  const Claim next{std::max(last ? last->claim.epoch : 0, last_epoch) + 1, owner.next_token};
  REGROW_TRY(prefix_.replace_claim(last, next, is_encrypted()));
  return next;
}

Status BucketStore::check_not_stale() {
  const std::uint64_t epoch = index_->owner().claim.epoch;
  REGROW_LET(listing, prefix_.list());
  for (const StoredFile& file : listing.files) {
    if (file.epoch < epoch || file.serial <= index_->saved_serial()) continue;
    is_fenced_ = true;
    return fail(Errc::wrong_identity,
                "{} is an old copy, since {} has the later file {}; use the current folder, or `regrow up "
                "NEWDIR --from {}`",
                folder_, prefix_.url(), file.name, index_->owner().url);
  }
  return {};
}

Status BucketStore::start_epoch(const std::vector<StoredFile>& leaving) {
  std::set<std::string> left_out;
  for (const StoredFile& file : leaving) left_out.insert(file.name);
  std::vector<StoredFile> files = files_of(index_->list_kept(""));
  std::erase_if(files, [&](const StoredFile& file) { return left_out.contains(file.name); });
  REGROW_TRY(prefix_.write_inheritance(index_->owner().claim.epoch, files));
  has_epoch_ = true;
  return {};
}

// Used when the bucket refuses a removal. It begins an epoch that inherits neither the `leaving` files nor
// replaced versions, so that a successor takes them for gone. Simply letting later uploads overtake the
// removal would give the bucket a state that the folder never had, such as the log of a dead history beside
// the control file that ended that history (R13). `removing_` is held.
Status BucketStore::disown(const std::vector<StoredFile>& leaving) {
  const std::lock_guard uploading(uploading_directly_);
  BucketIndex::Owner owner = index_->owner();
  REGROW_LET(last, prefix_.read_claim());
  // After a failure from here on, `resume` finds out which claim stands.
  has_epoch_ = false;
  if (!last || last->claim != owner.claim)
    return fail(Errc::unavailable, "the claim on {} has changed", prefix_.url());
  REGROW_LET(claim, claim_after(last, 0));
  owner.claim = claim;
  owner.next_token = 0;
  REGROW_TRY(index_->save_owner(owner));
  return start_epoch(leaving);
}

Status BucketStore::check_claim() {
  REGROW_TRY(check_not_fenced());
  Status checked = prefix_.check_claim(index_->owner().claim);
  if (!checked && checked.error().code == Errc::wrong_identity) is_fenced_ = true;
  if (!checked && checked.error().code == Errc::corrupt) is_intact_ = false;
  if (checked) cache_->note_reach();
  return checked;
}

// A lifecycle rule that expires objects by age removes the claim too. The claim is put back only if the other
// objects show that this is still the same bucket, and that nobody else has owned the prefix since. Otherwise
// check_claim says what is wrong.
Status BucketStore::put_claim_back() {
  const Claim mine = index_->owner().claim;
  REGROW_LET(standing, prefix_.read_claim());
  if (standing) return check_claim();
  is_intact_ = false;
  REGROW_LET(listing, prefix_.list());
  if (listing.last_epoch() > mine.epoch) {
    is_fenced_ = true;
    return prefix_.taken_over();
  }
  const auto is_own = [&](const StoredFile& file) {
    const std::optional<BucketIndex::Kept> kept = index_->find_kept(file.name);
    return kept && kept->file == file;
  };
  const auto is_later = [&](const StoredFile& file) { return file.serial > index_->saved_serial(); };
  if (std::ranges::none_of(listing.files, is_own) || std::ranges::any_of(listing.files, is_later))
    return check_claim();
  REGROW_TRY(prefix_.replace_claim(std::nullopt, mine, is_encrypted()));
  log::warning("the claim on {} was missing, and is put back", prefix_.url());
  return {};
}

Status BucketStore::open_folders() {
  Disk& disk = ports_.disk();
  REGROW_LET(outbox, open_folder_store(disk, folder_ + "/outbox"));
  outbox_ = outbox;
  REGROW_LET(cache, ObjectCache::open(disk, folder_ + "/cache", prefix_, settings_.cache_size,
                                      files_of(index_->list_kept(""))));
  cache_ = std::move(cache);
  if (!check_writable(disk, folder_)) return {};

  REGROW_LET(names, disk.list(folder_ + "/outbox"));
  std::set<std::string> orphans(names.begin(), names.end());
  for (const Task& task : index_->first_tasks(SIZE_MAX)) {
    if (task.removes || orphans.erase(task.file.local_name()) > 0) continue;
    // When a folder first moves to a bucket, its files get their tasks, and only then move into the outbox.
    REGROW_TRY(allow_missing(disk.rename(folder_ + "/" + task.file.name, outbox_path(task.file))));
  }
  for (const std::string& name : orphans) REGROW_TRY(disk.remove(folder_ + "/outbox/" + name));
  REGROW_TRY(disk.sync_folder(folder_ + "/outbox"));
  REGROW_TRY(disk.sync_folder(folder_));
  return {};
}

}  // namespace regrow
