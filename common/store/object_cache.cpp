#include "common/store/object_cache.hpp"

#include <algorithm>

#include "common/io/writable.hpp"

namespace regrow {
namespace {

constexpr std::size_t kMaxFiles = 4096;
// Beyond this many fetches, read_ahead does nothing. That bounds the bucket's queue.
constexpr std::size_t kMaxFetches = 1024;
constexpr std::uint64_t kMaxFetchBlocks = 4 * kMiB / ObjectCache::kBlockBytes;
// A miss just after kScanEvidenceBlocks present blocks is likely part of a scan, and fetches kScanAheadBlocks
// more.
constexpr std::uint64_t kScanEvidenceBlocks = 4;
constexpr std::uint64_t kScanAheadBlocks = 2 * kMiB / ObjectCache::kBlockBytes;
// A read that needs more than the cache's size divided by this bypasses the cache.
constexpr std::uint64_t kReadsPerCache = 4;
// A request costs a server about as much as a MiB of its answer does, and a read may wait for a whole piece.
constexpr std::uint64_t kPieceBlocks = 2 * kMiB / ObjectCache::kBlockBytes;
// A prefetch begins only while fewer fetches than this run. That leaves most of the bucket's threads to
// reads.
constexpr std::size_t kFetchesBesidePrefetch = 8;

}  // namespace

struct ObjectCache::Entry {
  StoredFile file;
  std::shared_ptr<File> sparse;  // Null for a whole copy.
  std::vector<Block> blocks;
  std::uint64_t bytes = 0;
  std::uint64_t last_use = 0;
  bool is_listed = true;  // False once it is evicted. Readers may still hold it then.

  static Blocks blocks_of(std::uint64_t offset, std::size_t size) {
    return {offset / kBlockBytes, (offset + size + kBlockBytes - 1) / kBlockBytes};
  }
  std::size_t size_of(Blocks some) const {
    return std::min(file.size, some.end * kBlockBytes) - some.begin * kBlockBytes;
  }
  std::span<Block> states(Blocks some) {
    return std::span(blocks).subspan(some.begin, some.end - some.begin);
  }
  bool has(Blocks some, Block state) { return std::ranges::count(states(some), state) > 0; }
  bool is_present(Blocks some) {
    return std::ranges::all_of(states(some), [](Block state) { return state == Block::present; });
  }
  // If the first or the last block is wanted, adds the wanted blocks beside it, as far as its piece goes.
  Blocks with_pieces(Blocks some) const {
    const auto joins = [&](std::uint64_t block) {
      return block % kPieceBlocks != 0 && block < blocks.size() && blocks[block - 1] == Block::wanted &&
             blocks[block] == Block::wanted;
    };
    if (some.begin == some.end) return some;
    while (joins(some.begin)) --some.begin;
    while (joins(some.end)) ++some.end;
    return some;
  }
};

ObjectCache::ObjectCache(Disk& disk, std::string folder, std::shared_ptr<FileStore> copies,
                         const Prefix& prefix, std::uint64_t limit_bytes)
    : disk_(disk),
      folder_(std::move(folder)),
      copies_(std::move(copies)),
      prefix_(prefix),
      limit_bytes_(limit_bytes) {}

Result<std::unique_ptr<ObjectCache>> ObjectCache::open(Disk& disk, const std::string& folder,
                                                       const Prefix& prefix, std::uint64_t limit_bytes,
                                                       const std::vector<StoredFile>& files) {
  REGROW_LET(copies, open_folder_store(disk, folder));
  REGROW_LET(found, copies->list(""));
  std::unique_ptr<ObjectCache> cache(new ObjectCache(disk, folder, copies, prefix, limit_bytes));
  std::map<std::string, const StoredFile*> wanted;
  for (const StoredFile& file : files) wanted[file.local_name()] = &file;
  for (const FileStore::Entry& copy : found) {
    const auto file = wanted.find(copy.name);
    if (file == wanted.end() || file->second->size != copy.size) {
      if (check_writable(disk, folder)) REGROW_TRY(disk.remove(folder + "/" + copy.name));
      continue;
    }
    cache->entries_[copy.name] =
        std::make_shared<Entry>(Entry{.file = *file->second, .bytes = copy.size, .last_use = ++cache->uses_});
    cache->bytes_ += copy.size;
  }
  Lock lock(cache->mutex_);
  cache->shrink_to(limit_bytes, lock);
  return cache;
}

ObjectCache::~ObjectCache() {
  Lock lock(mutex_);
  wishes_.clear();
  fetched_.wait(lock, [this] { return fetches_ == 0 && !is_granting_; });
}

Result<Bytes> ObjectCache::read(const StoredFile& file, std::uint64_t offset, std::size_t size) {
  const auto read_past = [&] { return prefix_.bucket().read(prefix_.key_of(file), offset, size); };
  const std::shared_ptr<Entry> entry = use(file, size);
  if (!entry) return read_past();
  if (!entry->sparse) {
    if (Result<Bytes> bytes = read_whole_copy(file, offset, size)) return bytes;
    drop(file);
    return read_past();
  }

  REGROW_LET(is_present, bring(entry, Entry::blocks_of(offset, size)));
  Bytes bytes(size, '\0');
  if (is_present && entry->sparse->read(offset, bytes).value_or(0) == size) return bytes;
  return read_past();
}

Result<bool> ObjectCache::bring(const std::shared_ptr<Entry>& entry, Blocks wanted) {
  Lock lock(mutex_);
  if (entry->is_present(wanted)) return true;
  const bool waits = reach_.has_value();
  if (!waits && fetches_ >= kMaxFetches) return Failure(reach_.error());
  std::vector<Blocks> fetches = reserve(*entry, wanted);
  if (!fetches.empty()) {
    const Blocks first = fetches.front();
    if (first.begin >= kScanEvidenceBlocks &&
        entry->is_present({first.begin - kScanEvidenceBlocks, first.begin}) &&
        kScanAheadBlocks * kBlockBytes <= limit_bytes_ / kReadsPerCache) {
      const Blocks ahead{wanted.end,
                         std::min<std::uint64_t>(wanted.end + kScanAheadBlocks, entry->blocks.size())};
      for (const Blocks blocks : reserve(*entry, ahead)) fetches.push_back(blocks);
    }
    shrink_to(limit_bytes_, lock);
    for (const Blocks blocks : std::span(fetches).subspan(waits ? 1 : 0)) begin_fetch(entry, blocks);
    // The first fetch runs on this thread, so that it does not queue behind read_ahead's fetches.
    if (waits) {
      end_fetch(*entry, first,
                prefix_.bucket().read(prefix_.key_of(entry->file), first.begin * kBlockBytes,
                                      entry->size_of(first)));
    }
    lock.lock();
  }
  fetched_.wait(lock, [&] { return !reach_ || !entry->has(wanted, Block::fetching); });
  if (entry->is_present(wanted)) return true;
  return reach_.map([] { return false; });
}

void ObjectCache::read_ahead(const StoredFile& file, std::uint64_t offset, std::size_t size) {
  const std::shared_ptr<Entry> entry = use(file, size);
  if (!entry) return;
  if (!entry->sparse) return copies_->read_ahead(file.local_name(), offset, size);
  Lock lock(mutex_);
  if (fetches_ >= kMaxFetches) return;
  const std::vector<Blocks> fetches = reserve(*entry, Entry::blocks_of(offset, size));
  shrink_to(limit_bytes_, lock);
  for (const Blocks blocks : fetches) begin_fetch(entry, blocks);
}

void ObjectCache::prefetch(const StoredFile& file, std::uint64_t offset, std::size_t size) {
  const std::shared_ptr<Entry> entry = use(file, kPieceBlocks * kBlockBytes);
  if (!entry || !entry->sparse) return;
  Lock lock(mutex_);
  const Blocks blocks = Entry::blocks_of(offset, size);
  for (std::uint64_t block = blocks.begin; block < blocks.end && prefetch_room_ >= kBlockBytes; ++block) {
    if (entry->blocks[block] != Block::absent) continue;
    entry->blocks[block] = Block::wanted;
    prefetch_room_ -= kBlockBytes;
    // Each block has a wish of its own, so no block is left out however reads cut the pieces up.
    wishes_.push_back({entry, block});
  }
  grant_wishes(lock);
}

std::uint64_t ObjectCache::prefetch_room() const {
  const Lock lock(mutex_);
  return prefetch_room_;
}

// One thread at a time does this, since begin_read may call end_fetch before it returns.
void ObjectCache::grant_wishes(Lock& lock) {
  if (std::exchange(is_granting_, true)) return;
  while (!wishes_.empty() && fetches_ < kFetchesBesidePrefetch) {
    const std::uint64_t block = wishes_.front().block;
    const std::shared_ptr<Entry> entry = wishes_.front().entry.lock();
    wishes_.pop_front();
    if (!entry || !entry->is_listed || entry->blocks[block] != Block::wanted) continue;
    const std::vector<Blocks> fetches = reserve(*entry, {block, block + 1});
    shrink_to(limit_bytes_, lock);
    for (const Blocks blocks : fetches) begin_fetch(entry, blocks);
    lock.lock();
  }
  is_granting_ = false;
  if (fetches_ == 0) fetched_.notify_all();
}

std::shared_ptr<ObjectCache::Entry> ObjectCache::use(const StoredFile& file, std::size_t read_bytes) {
  const std::string name = file.local_name();
  const bool fits = read_bytes + 2 * kBlockBytes <= limit_bytes_ / kReadsPerCache;
  Lock lock(mutex_);
  const std::uint64_t now = ++uses_;
  if (const auto found = entries_.find(name); found != entries_.end()) {
    found->second->last_use = now;
    return fits || !found->second->sparse ? found->second : nullptr;
  }
  lock.unlock();
  if (!fits) return nullptr;

  const std::string path = fmt::format("{}/{}.sparse", folder_, now);
  Result<std::shared_ptr<File>> sparse = disk_.open(path, {.create = true});
  if (!sparse || !disk_.remove(path)) return nullptr;
  auto entry = std::make_shared<Entry>(Entry{.file = file,
                                             .sparse = std::move(*sparse),
                                             .blocks = std::vector<Block>(Entry::blocks_of(0, file.size).end),
                                             .last_use = now});
  lock.lock();
  return entries_.try_emplace(name, entry).first->second;
}

std::vector<ObjectCache::Blocks> ObjectCache::reserve(Entry& entry, Blocks wanted) {
  std::vector<Blocks> fetches;
  wanted = entry.with_pieces(wanted);
  for (std::uint64_t block = wanted.begin; block < wanted.end; ++block) {
    if (entry.blocks[block] != Block::absent && entry.blocks[block] != Block::wanted) continue;
    entry.blocks[block] = Block::fetching;
    if (fetches.empty() || fetches.back().end != block || block - fetches.back().begin == kMaxFetchBlocks)
      fetches.push_back({block, block});
    ++fetches.back().end;
  }
  for (const Blocks blocks : fetches) {
    entry.bytes += entry.size_of(blocks);
    if (entry.is_listed) bytes_ += entry.size_of(blocks);
  }
  fetches_ += fetches.size();
  return fetches;
}

void ObjectCache::begin_fetch(const std::shared_ptr<Entry>& entry, Blocks blocks) {
  prefix_.bucket().begin_read(
      prefix_.key_of(entry->file), blocks.begin * kBlockBytes, entry->size_of(blocks),
      [this, entry, blocks](const Result<Bytes>& bytes) { end_fetch(*entry, blocks, bytes); });
}

void ObjectCache::end_fetch(Entry& entry, Blocks blocks, const Result<Bytes>& bytes) {
  const Status stored =
      bytes ? entry.sparse->write(blocks.begin * kBlockBytes, *bytes) : Failure(bytes.error());
  Lock lock(mutex_);
  std::ranges::fill(entry.states(blocks), stored ? Block::present : Block::absent);
  if (!stored) {
    entry.bytes -= entry.size_of(blocks);
    if (entry.is_listed) bytes_ -= entry.size_of(blocks);
    // The bucket or the disk is in trouble. The blocks stay wanted, so reads still fetch them by the piece.
    wishes_.clear();
  }
  reach_ = !bytes && bytes.error().code == Errc::unavailable ? stored : Status();
  REGROW_ASSERT(fetches_ > 0);
  --fetches_;
  fetched_.notify_all();
  grant_wishes(lock);
}

bool ObjectCache::keep(const StoredFile& file, const std::string& path) {
  const std::string name = file.local_name();
  // Anyone may delete the folder.
  if (file.size > limit_bytes_ || !disk_.make_folder(folder_) || !disk_.rename(path, folder_ + "/" + name))
    return false;
  Lock lock(mutex_);
  const std::shared_ptr<Entry> replaced = take(name);
  entries_[name] = std::make_shared<Entry>(Entry{.file = file, .bytes = file.size, .last_use = ++uses_});
  bytes_ += file.size;
  shrink_to(limit_bytes_, lock);
  return true;
}

void ObjectCache::drop(const StoredFile& file) {
  Lock lock(mutex_);
  if (std::shared_ptr<Entry> entry = take(file.local_name())) discard({std::move(entry)}, lock);
}

void ObjectCache::clear() {
  Lock lock(mutex_);
  shrink_to(0, lock);
}

void ObjectCache::note_reach() {
  const Lock lock(mutex_);
  reach_ = {};
}

std::uint64_t ObjectCache::bytes() const {
  const Lock lock(mutex_);
  return bytes_;
}

std::shared_ptr<ObjectCache::Entry> ObjectCache::take(const std::string& local_name) {
  auto taken = entries_.extract(local_name);
  if (!taken) return nullptr;
  taken.mapped()->is_listed = false;
  REGROW_ASSERT(bytes_ >= taken.mapped()->bytes);
  bytes_ -= taken.mapped()->bytes;
  return std::move(taken.mapped());
}

void ObjectCache::shrink_to(std::uint64_t limit_bytes, Lock& lock) {
  std::vector<std::shared_ptr<Entry>> evicted;
  while (bytes_ > limit_bytes || entries_.size() > kMaxFiles) {
    const auto coldest =
        std::ranges::min_element(entries_, {}, [](const auto& entry) { return entry.second->last_use; });
    evicted.push_back(take(std::string(coldest->first)));
  }
  discard(evicted, lock);
}

void ObjectCache::discard(const std::vector<std::shared_ptr<Entry>>& entries, Lock& lock) {
  lock.unlock();
  for (const auto& entry : entries) {
    // If this fails, the next start counts the copy again, or removes it.
    if (!entry->sparse) static_cast<void>(copies_->remove(entry->file.local_name()));
  }
}

}  // namespace regrow
