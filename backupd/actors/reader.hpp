#pragma once

#include "backupd/actors/messages.hpp"
#include "backupd/base/limits.hpp"
#include "backupd/server/protocol.hpp"
#include "common/telemetry/log.hpp"

namespace regrow::backupd {

// An actor that answers `list` and `fetch`. It has a view of the catalog and a cache of its own, so it waits
// for no other actor. There is one reader for each lane, so that a page miss never queues behind a background
// fetch.
class Reader : public Actor<ReaderRef> {
 public:
  Reader(std::shared_ptr<Resources> resources, const WriterRef& writer, std::size_t max_cached_ranges)
      : resources_(std::move(resources)),
        images_(*resources_->folder.files, max_cached_ranges),
        writer_(writer.address()) {}

  void on(Calls& batch) {
    Calls calls = resources_->folder.bucket ? gatherer_.gather(self(), batch) : std::move(batch);
    if (!calls.empty()) answer_all(calls);
  }

 private:
  void answer_all(Calls& calls) {
    refresh();
    if (calls.size() > 1 || resources_->folder.bucket) read_ahead(calls);
    Bundler replies;
    for (Call& call : calls) {
      call.reply.add_to(replies, answer(call));
      if (replies.bytes() >= kFullBundleBytes || &call == &calls.back()) replies.send_on(*call.reply.socket);
    }
  }

  // Takes the newest view. Gives whether files may have been deleted since the last view.
  bool refresh() {
    const std::shared_ptr<const CatalogView> old = std::exchange(view_, resources_->view.load());
    if (old != view_) reported_.clear();
    return old && old->retirements != view_->retirements;
  }

  void read_ahead(const std::vector<Call>& calls) {
    std::vector<ImageReader::Wanted> pages;
    for (const Call& call : calls) {
      const auto* wanted = std::get_if<Fetch>(&call.request.body);
      if (wanted == nullptr || wanted->backup != BackupId{} || wanted->pages.size() > kImageBlockPages)
        continue;
      const Result<const Database*> database = view_->find_to_read(call.request.identity);
      const BackupList sources = database ? (*database)->sources(call.request.identity.epoch) : BackupList();
      if (!sources.empty()) pages.push_back({sources.front().get(), wanted->pages.begin});
    }
    images_.read_ahead(pages);
    // The node restores the segment of a missed page next, one segment at a time, so those ranges are fetched
    // from the bucket now. But a cache that cannot hold the backup would lose most of them before their turn.
    const std::shared_ptr<BucketStore>& bucket = resources_->folder.bucket;
    if (bucket && !pages.empty() && pages.front().backup->image_bytes() <= bucket->cache_size())
      images_.read_ranges_of(pages);
  }

  Bytes answer(const Call& call) {
    const Request& request = call.request;
    const auto* wanted = std::get_if<Fetch>(&request.body);
    if (wanted != nullptr) return encode_reply(request.id, fetch(request.identity, *wanted));
    return encode_reply(request.id, list(call.caller, request.identity));
  }

  Result<Listing> list(const Caller& caller, Identity identity) const {
    REGROW_LET(backups, view_->list(identity));
    Listing listing{.settings = resources_->settings.waiting()};
    for (const auto& backup : backups) {
      if (!caller.may(Right::observe, backup->identity.database) &&
          !caller.may(Right::administer, backup->origin.parent))
        continue;
      listing.backups.emplace_back(backup->info()).is_in_bucket = resources_->is_in_bucket(*backup);
    }
    if (const auto database = view_->find_any_epoch(identity.database))
      listing.damaged = infos_of((*database)->salvageable());
    return listing;
  }

  Result<Images> fetch(Identity identity, const Fetch& request) {
    resources_->has_served_restore.store(true, std::memory_order_relaxed);
    // A missing file is no damage if its backup was retired meanwhile, so the fetch is repeated with the
    // newer view.
    while (true) {
      Result<Images> images = fetch_from_view(identity, request);
      if (images || images.error().code != Errc::corrupt || !refresh()) return images;
    }
  }

  Result<Images> fetch_from_view(Identity identity, const Fetch& request) {
    REGROW_LET(database, view_->find_to_read(identity));
    const BackupList sources =
        request.backup == BackupId{} ? database->sources(identity.epoch) : BackupList();
    if (sources.empty()) {
      REGROW_LET(backup, database->find(request.backup));
      return read(backup, request.pages);
    }
    std::optional<Error> newest_failure;
    for (const auto& backup : sources) {
      Result<Images> images = read(backup, request.pages);
      if (images) return images;
      if (!newest_failure) newest_failure = images.error();
      if (images.error().code != Errc::corrupt) break;
    }
    return Failure(*newest_failure);
  }

  Result<Images> read(const std::shared_ptr<const Backup>& backup, PageRange pages) {
    Result<Images> images = images_.read(*backup, pages);
    if (images) return images;
    if (images.error().code != Errc::corrupt) {
      // Logged once for each backup, because a node asks again and again for a page that it cannot get.
      if (std::exchange(last_failed_, backup) != backup) log::error("{}", images.error().message);
    } else if (reported_.insert(backup->file_name()).second) {
      post(caf::actor_cast<WriterRef>(writer_), Damage{backup, pages});
    }
    return images;
  }

  std::shared_ptr<Resources> resources_;
  std::shared_ptr<const CatalogView> view_;
  ImageReader images_;
  caf::actor_addr writer_;  // Weak, so that it does not outlast the runtime.
  BatchGatherer<Call> gatherer_;
  std::shared_ptr<const Backup> last_failed_;
  std::set<std::string> reported_;  // The manifests of this view's backups that seem damaged.
};

}  // namespace regrow::backupd
