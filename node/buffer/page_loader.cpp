#include "node/buffer/page_loader.hpp"

#include <algorithm>

#include "common/telemetry/log.hpp"

namespace regrow::node {
namespace {

// More bad pages than this are a media failure. The count falls by one each second.
constexpr std::uint32_t kMostBadPages = 64;
// No step of an operation creates more pages.
constexpr std::size_t kFramesForNewPages = 3;
constexpr std::size_t kMostAdjacentReads = 128;
constexpr std::size_t kMostSweeping = 64;
constexpr std::size_t kMostLostPagesKept = 64;

}  // namespace

Page PageLoader::try_fetch_once(PageId page) {
  const Frame* frame = pool_.find(page);
  return frame != nullptr ? pool_.page_in(*frame) : wait_for(page);
}

Page PageLoader::prefetch(PageId page) {
  if (const Frame* frame = pool_.find(page)) return pool_.page_in(*frame);
  if (loads_.size() < most_loads_ && page.value < index_.page_count() && !loads_.contains(page)) {
    start(page, loads_[page]);
  }
  return {};
}

Page PageLoader::wait_for(PageId page) {
  if (page.value >= index_.page_count()) {
    refuse(fail(Errc::corrupt, "a tree points to page {}, which does not exist", page.value));
    return {};
  }
  const auto [entry, is_new] = loads_.try_emplace(page);
  entry->second.waiters.push_back(fibers_.current());
  prioritise_if_oldest(page);
  if (is_new && started_ < most_loads_) {
    start(page, entry->second);
  } else if (is_new) {
    queued_.push_back(page);
  }
  return {};
}

void PageLoader::prioritise_if_oldest(std::optional<PageId> awaited) {
  if (fibers_.current() > priority_fiber_) return;
  priority_fiber_ = fibers_.current();
  priority_page_ = awaited;
}

bool PageLoader::try_reserve_frames(std::size_t count) {
  REGROW_ASSERT(count <= kFramesForNewPages);
  if (pool_.free_count() >= count) return true;
  waiting_for_frames_.push_back(fibers_.current());
  prioritise_if_oldest(std::nullopt);
  return false;
}

Page PageLoader::create(PageId page) {
  REGROW_ASSERT(!restore_.withholds_all());
  if (loads_.contains(page)) finish(page);
  lost_.erase(page);
  stale_.erase(page);
  Frame* frame = pool_.find(page);
  if (frame == nullptr) {
    frame = &pool_.take(page);
    pool_.page_in(*frame).set_lsn(index_[page] == RecoveryIndex::kUnknown ? Lsn{} : index_[page]);
  }
  frame->referenced = true;
  return pool_.page_in(*frame);
}

void PageLoader::start(PageId page, Load& load) {
  if (load.stage == Stage::queued) ++started_;
  if (restore_.withholds(page)) {
    load.stage = Stage::withheld;
    return withheld_.push_back(page);
  }
  if (restore_.map().is_missing(page)) return rebuild(page, load);
  load.stage = Stage::reading;
  work_.add_read({page, index_[page]}, kMostAdjacentReads);
}

void PageLoader::rebuild(PageId page, Load& load) {
  load.stage = Stage::rebuilding;
  ++rebuilding_;
  load.target = restore_.rebuild_page(page);
}

void PageLoader::arrive(PageId page, Load& load, const PageBuffer& buffer, std::size_t index,
                        std::optional<Lsn> dirty_since) {
  if (load.stage == Stage::rebuilding) --rebuilding_;
  load.stage = Stage::arrived;
  load.buffer = buffer;
  load.index = index;
  load.dirty_since = dirty_since;
  arrived_.push_back(page);
}

void PageLoader::finish(PageId page) {
  const auto found = loads_.find(page);
  REGROW_ASSERT(found != loads_.end() && (found->second.stage == Stage::queued || started_ > 0));
  if (found->second.stage != Stage::queued) --started_;
  if (found->second.stage == Stage::rebuilding) --rebuilding_;
  fibers_.wake_all(found->second.waiters);
  loads_.erase(found);
}

PageLoader::Load* PageLoader::find_load(PageVersion wanted, Stage stage) {
  const auto found = loads_.find(wanted.page);
  const bool matches =
      found != loads_.end() && found->second.stage == stage && index_[wanted.page] == wanted.lsn;
  return matches ? &found->second : nullptr;
}

void PageLoader::on(PagesRead& read) {
  const std::vector<PageVersion>& wanted = read.request.wanted;
  pages_read_ += wanted.size();
  for (std::size_t i = 0; i < wanted.size(); ++i) {
    if (read.request.verify_only) {
      on_verified(wanted[i], read.health[i], read.buffer[i]);
    } else {
      on_loaded(wanted[i], read.health[i], read.buffer, i);
    }
  }
  if (read.request.verify_only && --verifying_ == 0) fibers_.wake_all(waiting_for_verify_);
}

void PageLoader::on_loaded(PageVersion wanted, PageHealth health, const PageBuffer& buffer,
                           std::size_t index) {
  Load* load = find_load(wanted, Stage::reading);
  if (load == nullptr) return;
  const Page page = buffer[index];
  const bool sealed = health == PageHealth::sealed;
  if (sealed && page.lsn() == wanted.lsn) return arrive(wanted.page, *load, buffer, index, std::nullopt);

  const bool is_older = sealed && page.lsn() < wanted.lsn;
  load->was_bad = !stale_.contains(wanted.page);
  if (load->was_bad) count_bad_page(wanted.page, health);
  if (load->was_bad && !is_older) return rebuild(wanted.page, *load);
  load->stage = Stage::rolling;
  const PageBuffer base(1);
  page.view().copy(base[0].data(), kPageBytes);
  if (!is_older) base[0].set_lsn({});
  work_.roll_forwards.push_back({wanted, base, !load->is_swept || !load->waiters.empty()});
}

void PageLoader::count_bad_page(PageId page, PageHealth health) {
  if (health == PageHealth::past_end) {
    device_failure_ = fail(Errc::io, "it ends before page {}", page.value).value();
  } else if (++recent_bad_pages_ > kMostBadPages) {
    device_failure_ = fail(Errc::corrupt, "it gave more than {} bad pages", kMostBadPages).value();
  }
}

void PageLoader::on_tick() {
  rebuild_silent_ticks_ = is_rebuilding() ? rebuild_silent_ticks_ + 1 : 0;
  if (clock_.ticks % kTicksPerSecond != 0) return;
  recent_bad_pages_ -= std::min(recent_bad_pages_, 1U);
  if (stale_.lower_bound(swept_to_) == stale_.end()) swept_to_ = {};
}

// After a restart, a stale page is redone when it is asked for. The sweep loads the other stale pages, a few
// at a time, so that the old log can be trimmed.
void PageLoader::sweep() {
  const std::size_t most = std::min(kMostSweeping, most_loads_ / 2);
  if (loads_.size() > most / 2) return;
  for (auto page = stale_.lower_bound(swept_to_); page != stale_.end() && loads_.size() < most; ++page) {
    if (const auto [entry, is_new] = loads_.try_emplace(*page); is_new) {
      entry->second.is_swept = true;
      start(*page, entry->second);
    }
    swept_to_ = *page + 1;
  }
}

std::size_t PageLoader::frames_kept_free() const {
  return waiting_for_frames_.empty() ? 0 : kFramesForNewPages;
}

void PageLoader::on(RolledForward& rolled) {
  Load* load = find_load(rolled.wanted, Stage::rolling);
  if (load == nullptr) return;
  if (rolled.first_applied) return arrive(rolled.wanted.page, *load, rolled.buffer, 0, *rolled.first_applied);
  if (rolled.first_applied.error().code == Errc::io) load->log_failure = rolled.first_applied.error();
  rebuild(rolled.wanted.page, *load);
}

// A page whose records could not be read from the log is not lost: the next load asks the log again. To call
// it lost would send the operator to an older backup, when the log's disk is all that needs mending.
Error PageLoader::rebuild_failure(PageId page, const Load& load, const Error& cause) {
  if (!load.log_failure) {
    return {cause.code, fmt::format("page {} is lost on the data disk and cannot be rebuilt: {}", page.value,
                                    cause.message)};
  }
  return {Errc::io, fmt::format("page {} needs the node's log, which cannot be read just now: {}. Check the "
                                "log's disk, and try again. Backup and archive cannot stand in: {}",
                                page.value, load.log_failure->message, cause.message)};
}

void PageLoader::on_rebuilt(Rebuilt& rebuilt) {
  rebuild_silent_ticks_ = 0;
  const PageId page = rebuilt.request.pages.begin;
  if (rebuilt.buffer && index_[page] == RecoveryIndex::kUnknown &&
      (*rebuilt.buffer)[0].lsn() < rebuilt.request.target)
    index_.set(page, (*rebuilt.buffer)[0].lsn());
  const PageVersion wanted{page, index_[page]};
  Load* load = find_load(wanted, Stage::rebuilding);
  if (load == nullptr || load->target != rebuilt.request.target) return;
  if (rebuilt.buffer && (*rebuilt.buffer)[0].lsn() != wanted.lsn) {
    rebuilt.buffer = fail(Errc::gap, "backup and archive give LSN {}, but its last change was at {}",
                          (*rebuilt.buffer)[0].lsn().value, wanted.lsn.value);
  }
  if (!rebuilt.buffer) {
    const Error error = rebuild_failure(page, *load, rebuilt.buffer.error());
    // The failure is kept for the status, since the scrubber may have been alone in asking. Restore reports a
    // missing page itself.
    if (!restore_.map().is_missing(page) && !load->log_failure && lost_.size() < kMostLostPagesKept &&
        lost_.insert_or_assign(page, error).second)
      log::error("{}", error.message);
    for (const FiberId waiter : load->waiters) fibers_.interrupt(waiter, error);
    return finish(wanted.page);
  }
  // A repaired page is marked as dirty, so that it is written back. A missing page is written by restore, or
  // by the cleaner if the page leaves the pool first.
  const bool repairs = load->was_bad || stale_.contains(wanted.page);
  if (!repairs) ++restored_on_demand_;
  arrive(wanted.page, *load, *rebuilt.buffer, 0, repairs ? std::optional(log_.end()) : std::nullopt);
}

void PageLoader::offer(PageId page, Page contents, bool is_hot) {
  REGROW_ASSERT(restore_.map().is_missing(page) && pool_.find(page) == nullptr);
  if (contents.lsn() != index_[page]) return;  // R3: never a stale page.
  if (Load* load = find_load({page, index_[page]}, Stage::rebuilding)) {
    // A copy, because the range's buffer goes on to a writer.
    const PageBuffer copy(1);
    contents.view().copy(copy[0].data(), kPageBytes);
    ++restored_on_demand_;
    arrive(page, *load, copy, 0, std::nullopt);
  } else if (is_hot && pool_.free_count() > 2 * most_loads_ && !loads_.contains(page)) {
    contents.view().copy(pool_.page_in(pool_.take(page)).data(), kPageBytes);
  }
}

void PageLoader::on_device_lost() {
  stale_.clear();
  lost_.clear();
  recent_bad_pages_ = 0;
  device_failure_.reset();
  verifying_ = 0;
  fibers_.wake_all(waiting_for_verify_);
  for (auto& [page, load] : loads_) {
    load.was_bad = false;
    if (load.stage == Stage::reading) start(page, load);
  }
}

void PageLoader::advance() {
  REGROW_ASSERT(fibers_.current() == FiberId{});
  if (!fibers_.has_ready() && waiting_for_frames_.empty() &&
      !(priority_page_ && loads_.contains(*priority_page_))) {
    priority_fiber_ = FiberId::max();
    priority_page_.reset();
  }
  const std::size_t kept_free = frames_kept_free();
  if (pool_.free_count() >= kept_free) {
    std::sort(waiting_for_frames_.begin(), waiting_for_frames_.end());
    fibers_.wake_all(waiting_for_frames_);
  }

  for (; !arrived_.empty() && has_frame(kept_free); arrived_.pop_front()) {
    const PageId page = arrived_.front();
    const auto found = loads_.find(page);
    if (found == loads_.end() || found->second.stage != Stage::arrived) continue;
    const Load& load = found->second;
    Frame& frame = pool_.take(page);
    load.buffer[load.index].view().copy(pool_.page_in(frame).data(), kPageBytes);
    REGROW_ASSERT(pool_.page_in(frame).lsn() == index_[page]);  // R3: never a stale page.
    if (load.dirty_since) pool_.mark_dirty(frame, *load.dirty_since);
    if (page == priority_page_) pool_.reserve(frame);
    if (load.was_bad) {
      ++pages_repaired_;
      last_repair_ = clock_.utc;
      log::warning("repaired page {}, which was bad on the data disk", page.value);
    }
    stale_.erase(page);
    lost_.erase(page);
    finish(page);
  }

  for (; !queued_.empty() && started_ < most_loads_; queued_.pop_front()) {
    const auto found = loads_.find(queued_.front());
    if (found != loads_.end() && found->second.stage == Stage::queued) start(found->first, found->second);
  }
  if (!withheld_.empty() && restore_.map().is_complete()) {
    for (const PageId page : std::exchange(withheld_, {})) {
      if (Load* load = find_load({page, index_[page]}, Stage::withheld)) start(page, *load);
    }
  }
  if (!stale_.empty()) sweep();
}

void PageLoader::verify(PageRange pages) {
  ReadPages read{{}, true};
  for (PageId page = pages.begin; page < pages.end; ++page) {
    const Frame* frame = pool_.find(page);
    const bool is_due = frame != nullptr && (frame->is_dirty() || frame->writing);
    if (!is_due && !restore_.map().is_missing(page) && !stale_.contains(page)) {
      read.wanted.push_back({page, index_[page]});
    }
  }
  if (read.wanted.empty()) return;
  work_.reads.push_back(std::move(read));
  ++verifying_;
}

bool PageLoader::try_finish_verify() {
  if (verifying_ > 0) waiting_for_verify_.push_back(fibers_.current());
  return verifying_ == 0;
}

void PageLoader::on_verified(PageVersion wanted, PageHealth health, Page copy) {
  if (index_[wanted.page] != wanted.lsn || (health == PageHealth::sealed && copy.lsn() == wanted.lsn)) return;
  Frame* frame = pool_.find(wanted.page);
  if (frame == nullptr) {
    if (loads_.try_emplace(wanted.page).second) queued_.push_back(wanted.page);
  } else if (!frame->is_dirty() && !frame->writing) {
    count_bad_page(wanted.page, health);
    pool_.mark_dirty(*frame, log_.end());
    ++pages_repaired_;
    last_repair_ = clock_.utc;
  }
}

}  // namespace regrow::node
