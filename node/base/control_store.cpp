#include "node/base/control_store.hpp"

#include "common/format/checksum.hpp"
#include "node/base/recovery_index.hpp"

namespace regrow::node {
namespace {

constexpr ByteView kHeaderKey = "header";
constexpr ByteView kDeviceKey = "device";
constexpr ByteView kCheckpointKey = "checkpoint";
constexpr ByteView kTakeoverIdKey = "claim";
constexpr ByteView kUnshippedKey = "unshipped";
constexpr ByteView kArchivedKey = "archived";
constexpr ByteView kArmedKey = "armed";
constexpr ByteView kStandInKey = "stand-in";
constexpr ByteView kStoppedKey = "stopped";

Bytes chunk_key(std::uint32_t number) {
  Bytes key = "index";
  append_ordered(key, number);
  return key;
}

Metadata::Change sealed(ByteView key, Bytes value) {
  append_fixed(value, checksum(value, checksum(key, 0)));
  return {Bytes(key), std::move(value)};
}

Metadata::Change sealed(ByteView key, std::uint64_t number) {
  Bytes value;
  append_varint(value, number);
  return sealed(key, std::move(value));
}

// These two remove the entry if there is nothing to say.
Metadata::Change lsn_entry(ByteView key, std::optional<Lsn> lsn) {
  return lsn ? sealed(key, lsn->value) : Metadata::Change{Bytes(key)};
}
Metadata::Change flag_entry(ByteView key, bool is_set) {
  return is_set ? sealed(key, Bytes()) : Metadata::Change{Bytes(key)};
}

bool unseal(ByteView key, Bytes& value) {
  if (value.size() < 8) return false;
  const auto stored = load<std::uint64_t>(value.data() + value.size() - 8);
  value.resize(value.size() - 8);
  return stored == checksum(value, checksum(key, 0));
}

template <class Item, class Write>
void write_list(Bytes& out, const std::vector<Item>& items, Write write) {
  append_varint(out, items.size());
  for (const Item& item : items) write(item);
}

template <class Read>
auto read_list(ByteReader& in, Read read) {
  std::vector<decltype(read())> items;
  for (std::uint64_t left = in.varint(); left > 0 && in.ok(); --left) items.push_back(read());
  return items;
}

Metadata::Change encode(const DeviceRecord& device) {
  Bytes out;
  append_varint(out, device.generation.value);
  append_sized(out, device.path);
  write_list(out, device.added_folders, [&](const std::string& folder) { append_sized(out, folder); });
  append_sized(out, device.log_folder);
  return sealed(kDeviceKey, std::move(out));
}

bool decode(ByteReader in, DeviceRecord& device) {
  device.generation = Generation{in.varint()};
  device.path = in.sized();
  device.added_folders = read_list(in, [&] { return std::string(in.sized()); });
  device.log_folder = in.sized();
  return in.ok();
}

std::vector<Metadata::Change> encode(const Checkpoint& checkpoint) {
  Bytes out;
  const auto write_page = [&](PageId page) { append_varint(out, page.value); };
  append_varint(out, checkpoint.lsn.value);
  append_varint(out, checkpoint.redo_from.value);
  append_varint(out, checkpoint.clock_us);
  write_list(out, checkpoint.transactions, [&](const UndoState& transaction) {
    append_varint(out, transaction.first.value);
    append_varint(out, transaction.undo_next.lsn.value);
    write_page(transaction.undo_next.page);
    write_list(out, transaction.tables, write_page);
  });
  write_list(out, checkpoint.dirty_pages, write_page);
  append_varint(out, checkpoint.page_count);
  append_varint(out, checkpoint.generation);
  write_list(out, checkpoint.missing, [&](PageRange range) {
    write_page(range.begin);
    write_page(range.end);
  });
  append_varint(out, checkpoint.restores_completed);

  std::vector<Metadata::Change> changes{sealed(kCheckpointKey, std::move(out))};
  for (const auto& [number, lsns] : checkpoint.index_chunks) {
    changes.push_back(
        sealed(chunk_key(number), {reinterpret_cast<const char*>(lsns.data()), lsns.size() * sizeof(Lsn)}));
  }
  return changes;
}

bool decode(ByteReader in, Checkpoint& checkpoint) {
  const auto read_page = [&] { return PageId{in.varint32()}; };
  checkpoint.lsn = Lsn{in.varint()};
  checkpoint.redo_from = Lsn{in.varint()};
  checkpoint.clock_us = in.varint();
  checkpoint.transactions = read_list(in, [&] {
    return UndoState{Lsn{in.varint()}, {Lsn{in.varint()}, read_page()}, read_list(in, read_page)};
  });
  checkpoint.dirty_pages = read_list(in, read_page);
  checkpoint.page_count = in.varint32();
  checkpoint.generation = in.varint();
  checkpoint.missing = read_list(in, [&] { return PageRange{read_page(), read_page()}; });
  checkpoint.restores_completed = in.varint32();
  return in.ok();
}

}  // namespace

Result<std::optional<ControlState>> ControlStore::load() const {
  REGROW_LET(entries, metadata_->scan(""));
  if (entries.empty()) return std::nullopt;
  const auto damaged = [](ByteView key) {
    return fail(Errc::corrupt, "its entry {} is damaged", quoted_text(key));
  };
  std::map<Bytes, Bytes> values;
  for (auto& [key, value] : entries) {
    if (!unseal(key, value)) return damaged(key);
    values.emplace(std::move(key), std::move(value));
  }

  ControlState state;
  REGROW_LET(header, decode_file_header(values[Bytes(kHeaderKey)], FileKind::control));
  state.header = header;
  state.takeover_id = ByteReader(values[Bytes(kTakeoverIdKey)]).varint();
  if (!decode(ByteReader(values[Bytes(kDeviceKey)]), state.device)) return damaged(kDeviceKey);
  if (!decode(ByteReader(values[Bytes(kCheckpointKey)]), state.checkpoint)) return damaged(kCheckpointKey);
  const auto find_lsn = [&](ByteView key) {
    const auto found = values.find(Bytes(key));
    return found == values.end() ? std::nullopt : std::optional(Lsn{ByteReader(found->second).varint()});
  };
  state.unshipped_from = find_lsn(kUnshippedKey);
  state.stopped_at = find_lsn(kStoppedKey);
  state.archived = find_lsn(kArchivedKey).value_or(Lsn{});
  state.is_armed = values.contains(Bytes(kArmedKey));
  state.may_stand_in = values.contains(Bytes(kStandInKey));
  constexpr std::uint64_t kChunkPages = RecoveryIndex::kChunkPages;
  for (std::uint32_t number = 0; number * kChunkPages < state.checkpoint.page_count; ++number) {
    const auto found = values.find(chunk_key(number));
    // After a takeover a chunk is not saved until restore knows one of its pages.
    if (found == values.end() && !state.checkpoint.missing.empty()) continue;
    const std::size_t count = std::min(kChunkPages, state.checkpoint.page_count - number * kChunkPages);
    if (found == values.end() || found->second.size() != count * sizeof(Lsn))
      return damaged(chunk_key(number));
    const Bytes& bytes = found->second;
    std::vector<Lsn>& lsns = state.checkpoint.index_chunks[number];
    lsns.resize(count);
    bytes.copy(reinterpret_cast<char*>(lsns.data()), count * sizeof(Lsn));
  }
  // A failure here is ignored, since a full disk must not keep the node from starting. The next start tries
  // again. Until then an earlier release still refuses each record and file that it cannot read.
  if (format_version_of(values[Bytes(kHeaderKey)]) < kFormatVersion)
    static_cast<void>(metadata_->commit({sealed(kHeaderKey, encode_file_header(header))}));
  return state;
}

Status ControlStore::create(const ControlState& state) const {
  std::vector<Metadata::Change> changes = encode(state.checkpoint);
  changes.push_back(sealed(kHeaderKey, encode_file_header(state.header)));
  changes.push_back(encode(state.device));
  changes.push_back(sealed(kTakeoverIdKey, state.takeover_id));
  if (state.is_armed) changes.push_back(flag_entry(kArmedKey, true));
  return metadata_->commit(changes);
}

Status ControlStore::save_unshipped_from(std::optional<Lsn> lsn) const {
  return metadata_->commit({lsn_entry(kUnshippedKey, lsn)});
}

Status ControlStore::save_stopped_at(std::optional<Lsn> lsn) const {
  return metadata_->commit({lsn_entry(kStoppedKey, lsn)});
}

Status ControlStore::save_armed(bool is_armed) const {
  return metadata_->commit({flag_entry(kArmedKey, is_armed)});
}

Status ControlStore::save_may_stand_in(bool may_stand_in) const {
  return metadata_->commit({flag_entry(kStandInKey, may_stand_in)});
}

Status ControlStore::save(const DeviceRecord& device) const { return metadata_->commit({encode(device)}); }

Status ControlStore::save(const Checkpoint& checkpoint, Lsn archived) const {
  std::vector<Metadata::Change> changes = encode(checkpoint);
  if (archived != Lsn{}) changes.push_back(lsn_entry(kArchivedKey, archived));
  return metadata_->commit(changes);
}

}  // namespace regrow::node
