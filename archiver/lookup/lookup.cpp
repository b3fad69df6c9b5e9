#include "archiver/lookup/lookup.hpp"

#include <algorithm>

#include "archiver/lookup/lookup_plan.hpp"
#include "archiver/runs/run_reader.hpp"
#include "common/format/block.hpp"
#include "common/format/checksum.hpp"
#include "common/format/run_block.hpp"

namespace regrow::archiver {
namespace {

using Slot = Workspace::Slot;

// A slice that ends inside a run cannot say so in LSNs, because a run is not in LSN order. The slice's cursor
// is the u64 offset of the next block, and a checksum that ties the offset to that run and to the lookup that
// must follow. Any other cursor is ignored, which at worst repeats blocks.
Bytes make_cursor(const RunInfo& run, PageRange pages, LsnRange lsns, std::uint64_t offset) {
  Bytes context = encode_run_footer(run);
  append_fixed(context, pages);
  append_fixed(context, lsns);
  Bytes cursor;
  append_fixed(cursor, offset);
  append_fixed(cursor, checksum(context, offset));
  return cursor;
}

std::uint64_t resume_offset(const RunInfo& run, const Lookup& lookup) {
  const auto offset = ByteReader(lookup.cursor).fixed<std::uint64_t>();
  return offset != 0 && lookup.cursor == make_cursor(run, lookup.pages, lookup.lsns, offset) ? offset : 0;
}

std::span<const RunInfo> runs_in(const std::vector<RunInfo>& runs, LsnRange lsns) {
  const auto first = std::partition_point(runs.begin(), runs.end(),
                                          [&](const RunInfo& run) { return run.lsns.end <= lsns.begin; });
  return {first, std::partition_point(first, runs.end(),
                                      [&](const RunInfo& run) { return run.lsns.begin < lsns.end; })};
}

// Copies the needed records out of stored blocks, into new blocks. It lives for one slice. There are two
// reasons to do that. A single page has only a record or two in each block, so the rest is not worth sending.
// And a clone must not get what its parent logged after the fork: the clone uses the same LSNs for other
// records, so a replay could not tell the two apart.
class Sieve {
 public:
  explicit Sieve(const PendingSlice& pending) : pending_(pending) {}

  // Gives the blocks that take the place of `stored`, which are the read's. Records may be held back to share
  // a block with those of the slice's next read.
  Result<Bytes> sift(const RunReader& reader, const PendingSlice::Read& read, Bytes stored) {
    const bool is_one_page = pending_.pages.size() == 1;
    if (!is_one_page && read.run.lsns.end <= pending_.fork) return stored;
    Bytes kept;
    for (const BlockEntry& entry : read.blocks) {
      const ByteView block = ByteView(stored).substr(entry.offset - read.blocks.front().offset, entry.size);
      if (!is_one_page && entry.newest_lsn < pending_.fork) {
        kept += block;
        continue;
      }
      REGROW_TRY(reader.naming_file(take_records(block, read.run.database)));
      if (!is_one_page || records_.contents().size() >= kBlockTargetBytes)
        seal(kept, read.run.database, Codec::lz4);
    }
    if (&read == &pending_.reads.back()) seal(kept, read.run.database, Codec::none);
    return kept;
  }

 private:
  Status take_records(ByteView block, DatabaseId database) {
    REGROW_LET(contents, open_block(block, database, scratch_));
    return for_each_run_record(contents, pending_.pages, [&](const LogRecord& record) {
      if (pending_.needed.contains(record.lsn)) records_.add(record.lsn, record.encoded);
    });
  }

  void seal(Bytes& out, DatabaseId database, Codec codec) {
    if (!records_.contents().empty()) append_block(out, database, codec, records_.contents());
    records_.clear();
  }

  const PendingSlice& pending_;
  RunBlockBuilder records_;
  Bytes scratch_;
};

// Plans one slice, and is used once. It first looks for full page images, from the newest log backwards. It
// then gathers the records that those images do not supersede, from the oldest log forwards.
class SliceBuilder {
 public:
  SliceBuilder(FileStore& store, IndexCache& indexes, const Ancestor& source, const Lookup& lookup, Lsn end,
               std::size_t limit_bytes, std::optional<RunInfo>& damaged_run)
      : store_(store),
        indexes_(indexes),
        archive_(*source.archive),
        fork_(source.until),
        lookup_(lookup),
        end_(end),
        limit_bytes_(limit_bytes),
        plan_(lookup.pages, {lookup.lsns.begin, end}),
        chained_(archive_.workspaces.size()),
        damaged_run_(damaged_run) {}

  Result<PendingSlice> build() {
    if (store_.is_remote()) indexes_.expect(runs_in(*archive_.runs, {lookup_.lsns.begin, end_}));
    if (plan_.is_narrow()) REGROW_TRY(find_images());
    covered_ = plan_.needed_lsns().begin;
    for (const RunInfo& run : runs_in(*archive_.runs, {covered_, end_})) {
      if (run.lsns.begin > covered_) return hole_until(run.lsns.begin);
      REGROW_TRY(add_run(run));
      if (slice_.more) break;
    }
    if (!slice_.more && covered_ < std::min(end_, archive_.sorted_end))
      return hole_until(archive_.sorted_end);
    for (std::size_t number = 0; number < chained_.size() && !slice_.more; ++number) {
      add_workspace(*archive_.workspaces[number], chained_[number]);
    }
    slice_.lsns = {lookup_.lsns.begin, covered_};
    return PendingSlice{std::move(slice_), std::move(reads_), lookup_.pages, plan_.needed_lsns(), fork_};
  }

 private:
  bool is_full() const { return bytes_ >= limit_bytes_; }

  // R3: a gap is an error.
  Failure hole_until(Lsn lsn) const {
    return fail(
        Errc::gap,
        "the archive of database {} has lost LSNs {} to {}; put back the runs that held them, or take a new "
        "backup",
        database_name(archive_.identity.database), covered_.value, lsn.value);
  }

  // Calls `visit` with the index of each part that the part's Bloom filter does not rule out, until the slice
  // is full. Gives whether there was such a part.
  template <class Visit>
  Result<bool> probe(const RunInfo& run, std::uint64_t from_offset, Visit visit) {
    REGROW_LET(directory, noting_damage(run, damaged_run_, indexes_.get(run, true)));
    bool probed = false;
    for (const Part& part : directory->parts_of(plan_.pages())) {
      if (part.index_at <= from_offset || part.newest_lsn < lookup_.lsns.begin) continue;
      REGROW_LET(index, noting_damage(run, damaged_run_, indexes_.get(run, part)));
      if (!index->filter.may_contain(plan_.pages())) continue;
      probed = true;
      REGROW_TRY(visit(*index));
      if (slice_.more) break;
    }
    return probed;
  }

  Status find_images() {
    for (std::size_t number = chained_.size(); number-- > 0;) {
      const Workspace& workspace = *archive_.workspaces[number];
      std::vector<Slot>& slots = chained_[number];
      for (PageId page = plan_.pages().begin; page < plan_.pages().end; ++page) {
        if (!workspace.range().overlaps(plan_.needed_lsns(page))) continue;
        const std::size_t before = slots.size();
        workspace.collect_page(page, plan_.needed_lsns(page), slots);
        if (slots.size() > before && slots.back().is_image())
          plan_.note_image({page, workspace.lsn_of(slots.back())});
      }
    }
    const std::span<const RunInfo> runs = runs_in(*archive_.runs, {lookup_.lsns.begin, end_});
    for (auto run = runs.rbegin(); run != runs.rend() && !plan_.has_image_of_every_page(); ++run) {
      REGROW_LET(probed, probe(*run, 0, [&](const RunIndex& index) {
                   for (const RunKey& image : index.images_of(plan_.pages())) plan_.note_image(image);
                   return Status();
                 }));
      if (probed) ++slice_.runs_probed;
    }
    return {};
  }

  Status add_run(const RunInfo& run) {
    const std::uint64_t resume = resume_offset(run, lookup_);
    REGROW_LET(probed, probe(run, resume, [&](const RunIndex& index) {
                 add_blocks(run, index.blocks_of(plan_.pages()), resume);
                 return Status();
               }));
    if (probed && !plan_.is_narrow()) ++slice_.runs_probed;
    if (!slice_.more) covered_ = std::min(run.lsns.end, end_);
    return {};
  }

  void add_blocks(const RunInfo& run, std::span<const BlockEntry> blocks, std::uint64_t resume) {
    auto next = std::partition_point(blocks.begin(), blocks.end(),
                                     [&](const BlockEntry& block) { return block.offset < resume; });
    const auto needed = [&](const BlockEntry& block) { return plan_.needs(block, run.lsns.begin); };
    while ((next = std::find_if(next, blocks.end(), needed)) != blocks.end()) {
      if (is_full()) {
        slice_.more = true;
        slice_.cursor = make_cursor(run, lookup_.pages, {covered_, lookup_.lsns.end}, next->offset);
        break;
      }
      const auto first = next;
      for (; next != blocks.end() && !is_full() && needed(*next); ++next) bytes_ += next->size;
      RunReader(store_, run).read_ahead({first, next});
      reads_.push_back({slice_.extents.size(), run, {first, next}});
      slice_.extents.emplace_back();
    }
  }

  // A slice takes a workspace's records in LSN order, so a slice that ends inside a workspace needs no
  // cursor.
  void add_workspace(const Workspace& workspace, std::vector<Slot>& chained) {
    const Lsn until = std::min(end_, workspace.end());
    if (until <= covered_) return;
    std::vector<Slot> taken;
    const auto take = [&](Slot slot) {
      if (is_full()) {
        slice_.more = true;
        covered_ = workspace.lsn_of(slot);
        return;
      }
      taken.push_back(slot);
      bytes_ += workspace.record(slot).size();
    };

    if (plan_.is_narrow()) {
      std::sort(chained.begin(), chained.end(), [](Slot a, Slot b) { return a.offset() < b.offset(); });
      for (auto slot = chained.begin(); slot != chained.end() && !slice_.more; ++slot) take(*slot);
    } else {
      const std::size_t last = workspace.first_index_from(until);
      for (std::size_t index = workspace.first_index_from(covered_); index < last && !slice_.more; ++index) {
        if (plan_.pages().contains(workspace.slot(index).page())) take(workspace.slot(index));
      }
    }
    if (!slice_.more) covered_ = until;
    if (!taken.empty()) pack(workspace, std::move(taken));
  }

  void pack(const Workspace& workspace, std::vector<Slot> slots) {
    std::sort(slots.begin(), slots.end());
    Bytes& extent = slice_.extents.emplace_back();
    RunBlockBuilder block;
    for (const Slot& slot : slots) {
      block.add(workspace.lsn_of(slot), workspace.record(slot));
      if (block.contents().size() < kBlockTargetBytes && &slot != &slots.back()) continue;
      append_block(extent, archive_.identity.database, Codec::none, block.contents());
      block.clear();
    }
  }

  FileStore& store_;
  IndexCache& indexes_;
  const ArchiveView& archive_;
  const Lsn fork_;
  const Lookup& lookup_;
  const Lsn end_;
  const std::size_t limit_bytes_;
  LookupPlan plan_;
  std::vector<std::vector<Slot>> chained_;  // For each workspace, the records that find_images collected.
  Slice slice_;
  std::vector<PendingSlice::Read> reads_;
  Lsn covered_;  // The slice has every needed record below this LSN.
  std::size_t bytes_ = 0;
  std::optional<RunInfo>& damaged_run_;
};

}  // namespace

std::vector<ByteView> Slice::blocks() const {
  std::vector<ByteView> all;
  for (ByteView rest : extents) {
    while (!rest.empty()) {
      all.push_back(rest.substr(0, block_size(rest).value()));
      rest.remove_prefix(all.back().size());
    }
  }
  return all;
}

Result<PendingSlice> ArchiveReader::begin(const Lineage& lineage, const Lookup& lookup) {
  damaged_run_.reset();
  if (lookup.pages.end < lookup.pages.begin) {
    return fail(Errc::invalid_argument, "the lookup's pages {} to {} are backwards; put the lower one first",
                lookup.pages.begin.value, lookup.pages.end.value);
  }
  const Ancestor& source = owner_of(lineage, lookup.lsns.begin);
  const ArchiveView& archive = *source.archive;
  if (lookup.lsns.begin < archive.start) {
    return fail(Errc::gap, "the archive of database {} starts at LSN {}, after {}; take a new backup",
                database_name(archive.identity.database), archive.start.value, lookup.lsns.begin.value);
  }
  const Lsn wanted_end =
      std::max(lookup.lsns.begin, std::min(lookup.lsns.end, lineage.front().archive->end()));
  if (wanted_end == lookup.lsns.begin || lookup.pages.empty()) {
    return PendingSlice{{.lsns = {lookup.lsns.begin, wanted_end}, .owner = archive.identity.database}};
  }
  const Lsn end = std::min(wanted_end, source.until);
  if (archive.end() < end) {
    return fail(Errc::gap,
                "the archive of database {} has lost LSNs {} to {}, which its clone needs; let its node send "
                "them again, or take a new backup",
                database_name(archive.identity.database), archive.end().value, end.value);
  }
  indexes_.begin_lookup();
  Result<PendingSlice> pending =
      SliceBuilder(store_, indexes_, source, lookup, end, slice_bytes_, damaged_run_).build();
  if (pending) {
    pending->slice.more = pending->slice.more || end < wanted_end;
    pending->slice.owner = archive.identity.database;
  }
  return pending;
}

Result<Slice> ArchiveReader::finish(PendingSlice pending) {
  damaged_run_.reset();
  Sieve sieve(pending);
  for (const PendingSlice::Read& read : pending.reads) {
    const RunReader reader(store_, read.run);
    Result<Bytes> extent = reader.blocks(read.blocks);
    if (extent) extent = sieve.sift(reader, read, std::move(*extent));
    REGROW_LET(bytes, noting_damage(read.run, damaged_run_, std::move(extent)));
    pending.slice.extents[read.extent] = std::move(bytes);
  }
  return std::move(pending.slice);
}

Result<Slice> ArchiveReader::read(const Lineage& lineage, const Lookup& lookup) {
  REGROW_LET(pending, begin(lineage, lookup));
  return finish(std::move(pending));
}

}  // namespace regrow::archiver
