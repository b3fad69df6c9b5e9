#include "tests/sim/checks/log_watcher.hpp"

#include "common/format/commit_search.hpp"
#include "node/btree/space_map.hpp"
#include "node/wal/log_file.hpp"

namespace regrow::sim {
namespace {

using node::kLogBlockBytes;

// Calls `visit` with each block from `first` on, or none for a bad one, for as long as it gives true.
template <class Visit>
void for_each_block(ByteView file, std::uint64_t first, Visit visit) {
  const Result<FileHeader> header = decode_file_header(file, FileKind::log);
  if (!header) return;
  static MemoryDisk unused;
  const node::LogFolder folder{unused, "", header->identity, header->origin};
  for (std::uint64_t number = first; number < file.size() / kLogBlockBytes; ++number) {
    if (!visit(number,
               folder.decode_block(file.data() + number * kLogBlockBytes, Lsn{header->position}, number)))
      return;
  }
}

}  // namespace

bool LogWatcher::holds(Lsn lsn, ByteView records) const {
  return lsn >= reign_.start && lsn <= durable() &&
         ByteView(bytes_).substr(lsn - reign_.start).starts_with(records);
}

Lsn LogWatcher::end_of(const std::string& path) const {
  const auto found = files_.find(path);
  return found == files_.end() ? Lsn{} : found->second.end;
}

std::uint64_t LogWatcher::last_batch_end() const {
  return newest_file_.empty() ? 0 : files_.at(newest_file_).next_block * kLogBlockBytes;
}

bool LogWatcher::has_more_than_synced(const MemoryDisk& disk) const {
  for (const std::string& path : disk.files_under(newest_file_.substr(0, newest_file_.rfind('/')))) {
    if (path.ends_with(".wal") && path > newest_file_) return true;
  }
  bool has_more = false;
  for_each_block(disk.find(newest_file_)->contents(), last_batch_end() / kLogBlockBytes,
                 [&](std::uint64_t, const auto& block) { return !(has_more = block.has_value()); });
  return has_more;
}

void LogWatcher::on_last_batch_rotted(const std::string& path) {
  written_ = last_batch_lsn_;
  files_[path] = {last_batch_at_ / kLogBlockBytes, written_};
}

void LogWatcher::on_synced(const Inode& file) {
  FileState& state = files_[file.path];
  Bytes batch;
  for_each_block(file.medium(), state.next_block, [&](std::uint64_t number, const auto& block) {
    if (!block) return false;
    if (block->lsn != written_ + batch.size()) {
      journal_.violate("R4: the log goes on at LSN {}, but was durable up to {}", block->lsn.value,
                       written_.value);
      return false;
    }
    batch.append(block->payload);
    if (!block->ends_batch) return true;
    add_batch(std::exchange(batch, {}));
    newest_file_ = file.path;
    last_batch_at_ = state.next_block * kLogBlockBytes;
    state = {number + 1, written_};
    return true;
  });
}

void LogWatcher::on_recovered(const Inode& file) {
  end_at_start_up_ = durable();
  for_each_block(file.contents(), files_[file.path].next_block, [&](std::uint64_t number, const auto& block) {
    if (block)
      journal_.violate("R1, R4: start-up left block {} of {} neither durable nor erased", number, file.path);
    return true;
  });
}

void LogWatcher::add_batch(ByteView records) {
  const ByteView known = records.substr(0, durable() - written_);
  if (!holds(written_, known))
    journal_.violate("R15: other log takes the place of the rotten batch at LSN {}", written_.value);
  if (!known.empty()) journal_.mark(Mark::log_taken_back);
  last_batch_lsn_ = std::exchange(written_, written_ + records.size());
  records.remove_prefix(known.size());

  bool is_in_group = false;
  const Status read = for_each_record(durable(), records, [&](const LogRecord& record) {
    is_in_group = record.group_goes_on;
    add_record(record);
  });
  if (!read || is_in_group)
    journal_.violate("R2: the batch of log at LSN {} ends inside a group", durable().value);
  bytes_.append(records);
}

void LogWatcher::add_record(const LogRecord& record) {
  if (record.is_page_record()) {
    Lsn& latest = page_lsns_.try_emplace(record.page, record.previous).first->second;
    if (std::exchange(latest, record.lsn) != record.previous && record.type == RecordType::page_change)
      journal_.violate("R2: the record at LSN {} does not name the previous one of its page",
                       record.lsn.value);
    if (node::SpaceMap::map_of(record.page) == record.page && !record.group_goes_on)
      journal_.violate("R2: the allocation at LSN {} is not in one group with its split or merge",
                       record.lsn.value);
  }
  if (record.type == RecordType::abort && record.txn < end_at_start_up_)
    journal_.mark(Mark::loser_rolled_back);
  if (record.type != RecordType::commit) return;
  const Result<CommitInfo> info = decode_commit_info(record.body);
  if (!info) return journal_.violate("the commit at LSN {} is malformed", record.lsn.value);
  const ByteView own_token = info->token.size() == kStampBytes ? ByteView() : info->token;
  reign_.commits.push_back({ByteReader(own_token).fixed<std::uint64_t>(),
                            info->tables.empty() ? "" : std::string(info->tables.front()), record.end(),
                            info->unix_us, journal_.next_moment()});
}

}  // namespace regrow::sim
