#pragma once

#include "backupd/actors/messages.hpp"
#include "backupd/heat/heat_book.hpp"
#include "backupd/heat/image_prefetch.hpp"
#include "backupd/server/protocol.hpp"
#include "common/store/hint.hpp"

namespace regrow::backupd {

struct LoadHeat {};
using HeatKeeperRef = ActorRef<LoadHeat, Calls, Resume>;

// The actor that keeps the nodes' summaries of heat. After a takeover from the bucket, it also starts the
// download of the backups. It may wait for the disk or the bucket, since nothing else waits for it. Its first
// message must be LoadHeat.
class HeatKeeper : public Actor<HeatKeeperRef> {
 public:
  HeatKeeper(Ports& ports, std::shared_ptr<Resources> resources)
      : ports_(ports), resources_(std::move(resources)), folder_(resources_->folder) {}

  void on(LoadHeat& /*load*/) {
    book_ = HeatBook::decode(load_hint(ports_.disk(), folder_, HeatBook::kHintName));
    if (!folder_.bucket || !folder_.bucket->has_taken_over()) return;
    const std::shared_ptr<const CatalogView> view = resources_->view.load();
    for (const auto& [id, database] : view->databases) {
      // A clone's node may never start again.
      if (database.origin != Origin{} || database.usable.empty()) continue;
      prefetches_.emplace_back(database.usable.back(), book_.find(*view, id),
                               folder_.bucket->prefetch_room());
    }
    post(self(), Resume{});
  }

  void on(Resume& /*resume*/) {
    if (prefetches_.empty()) return;
    if (!prefetches_.back().step(*folder_.files)) prefetches_.pop_back();
    post(self(), Resume{});
  }

  void on(Calls& batch) {
    const std::shared_ptr<const CatalogView> view = resources_->view.load();
    bool has_news = false;
    for (Call& call : batch) {
      const Identity identity = call.request.identity;
      if (auto* summary = std::get_if<HeatSummary>(&call.request.body)) {
        const Status noted = book_.note(*view, identity, std::move(*summary));
        has_news = has_news || noted.has_value();
        call.reply.send(encode_reply(call.request.id, noted));
      } else {
        const auto find = [&](const Database*) { return book_.find(*view, identity.database); };
        call.reply.send(encode_reply(call.request.id, view->find_to_read(identity).map(find)));
      }
    }
    if (has_news && book_.is_save_due(*view, ports_.now())) save(*view);
  }

 private:
  void save(const CatalogView& view) {
    // A backup in the bucket shows that the BucketGate has found both daemons to encrypt alike.
    const bool uploads = std::ranges::any_of(view.databases, [&](const auto& entry) {
      const BackupList& backups = entry.second.usable;
      return !backups.empty() && resources_->is_in_bucket(*backups.front());
    });
    const Status saved = save_hint(ports_.disk(), folder_, HeatBook::kHintName, book_.encode(view), uploads);
    book_.note_save(ports_.now(), saved && (uploads || !folder_.bucket));
  }

  Ports& ports_;
  std::shared_ptr<Resources> resources_;
  const StoreFolder& folder_;
  HeatBook book_;
  std::vector<ImagePrefetch> prefetches_;
};

}  // namespace regrow::backupd
