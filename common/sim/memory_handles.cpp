#include "common/sim/memory_handles.hpp"

namespace regrow::sim {
namespace {

using Access = DiskGate::Access;
using Kind = DiskCall::Kind;

// What an open file and an open map both have.
struct Handle {
  Handle(std::shared_ptr<DiskGate> disk_gate, std::shared_ptr<Inode> opened)
      : gate(std::move(disk_gate)), inode(std::move(opened)), path(inode->path), life(gate->life()) {}

  DiskCall call_of(Kind kind, std::uint64_t offset = 0, ByteView bytes = {}) const {
    return {kind, inode->path.empty() ? path : inode->path, inode.get(), offset, bytes};
  }

  Status admit_read() const {
    DiskCall call = call_of(Kind::read);
    REGROW_TRY(gate->consult(life, call));
    return gate->admit(life, Access::read, path);
  }

  template <class Effect>
  Status change(Access access, DiskCall& call, Effect effect) const {
    return gate->pass(life, access, call, [&] {
      effect();
      return Status();
    });
  }

  std::shared_ptr<DiskGate> gate;
  std::shared_ptr<Inode> inode;
  std::string path;
  std::uint64_t life;
};

// An open file of a MemoryDisk. It works only in the life of the process that opened it.
class MemoryFile final : public File {
 public:
  MemoryFile(Handle handle, bool direct) : handle_(std::move(handle)), direct_(direct) {}

  Result<std::size_t> read_scattered(std::uint64_t offset, std::span<const std::span<char>> into) override {
    REGROW_TRY(handle_.admit_read());
    // A direct read first writes back what the cache holds, which a read-only disk cannot.
    const Bytes& contents =
        direct_ && handle_.gate->is_read_only ? handle_.inode->medium() : handle_.inode->contents();
    std::size_t total = 0;
    for (const std::span<char> buffer : into) {
      REGROW_TRY(check_alignment(offset, {buffer.data(), buffer.size()}));
      if (offset + total < contents.size())
        total += contents.copy(buffer.data(), buffer.size(), offset + total);
    }
    return total;
  }

  Status write(std::uint64_t offset, ByteView bytes) override {
    REGROW_TRY(check_alignment(offset, bytes));
    DiskCall call = handle_.call_of(Kind::write, offset, bytes);
    return handle_.change(Access::change_needing_space, call, [&] {
      handle_.gate->record(offset);
      handle_.gate->record(bytes);
      if (!call.is_lost) handle_.inode->write(call.offset, bytes);
    });
  }

  Status sync() override {
    DiskCall call = handle_.call_of(Kind::sync);
    if (!synced_) {
      REGROW_TRY(handle_.gate->consult(handle_.life, call));
      return synced_;
    }
    // With nothing to write, it succeeds on a read-only disk too.
    if (handle_.gate->is_read_only && handle_.inode->contents() == handle_.inode->medium())
      return handle_.admit_read();
    synced_ = handle_.change(Access::change, call, [&] {
      if (!handle_.gate->loses_next_change()) handle_.inode->sync();
    });
    if (!synced_ && handle_.gate->is_alive(handle_.life)) handle_.inode->fail_sync();
    return synced_;
  }

  Result<std::uint64_t> size() override {
    REGROW_TRY(handle_.admit_read());
    return handle_.inode->contents().size();
  }

  Status truncate(std::uint64_t size) override {
    const bool grows = size > handle_.inode->contents().size();
    DiskCall call = handle_.call_of(Kind::truncate, size);
    return handle_.change(grows ? Access::change_needing_space : Access::change, call, [&] {
      handle_.gate->record(size);
      handle_.inode->truncate(size);
    });
  }

  Status check_path() override {
    REGROW_TRY(handle_.admit_read());
    if (handle_.inode->path != handle_.path)
      return fail(Errc::io, "{} is gone, or is another file", handle_.path);
    return {};
  }

  bool is_direct() const override { return direct_; }

 private:
  Status check_alignment(std::uint64_t offset, ByteView buffer) const {
    const std::uint64_t bits = offset | buffer.size() | reinterpret_cast<std::uintptr_t>(buffer.data());
    if (!direct_ || bits % kIoAlignment == 0) return {};
    return fail(Errc::io, "cannot use {}: direct I/O is not aligned to {} bytes", handle_.path, kIoAlignment);
  }

  Handle handle_;
  bool direct_;
  Status synced_;
};

// An open map of a MemoryDisk. Its entries are kept in its file's Inode.
class MemoryMetadata final : public Metadata {
 public:
  explicit MemoryMetadata(Handle handle) : handle_(std::move(handle)) {}

  Result<std::optional<Bytes>> get(ByteView key) override {
    REGROW_TRY(check_metadata_key(key));
    REGROW_LET(entries, usable_entries());
    const auto found = entries->find(Bytes(key));
    if (found == entries->end()) return std::nullopt;
    return found->second;
  }

  Result<std::vector<std::pair<Bytes, Bytes>>> scan(ByteView prefix) override {
    REGROW_LET(entries, usable_entries());
    std::vector<std::pair<Bytes, Bytes>> found;
    for (auto at = entries->lower_bound(Bytes(prefix)); at != entries->end() && at->first.starts_with(prefix);
         ++at) {
      found.emplace_back(*at);
    }
    return found;
  }

  Status commit(const std::vector<Change>& changes) override {
    for (const Change& change : changes) REGROW_TRY(check_metadata_key(change.key));
    REGROW_LET(entries, usable_entries());
    DiskCall call = handle_.call_of(Kind::commit);
    call.changes = changes;
    return handle_.change(Access::change_needing_space, call, [&] {
      if (handle_.gate->loses_next_change()) return;
      for (const Change& change : changes) {
        handle_.gate->record(change.key);
        if (change.value) {
          handle_.gate->record(*change.value);
          (*entries)[change.key] = *change.value;
        } else {
          entries->erase(change.key);
        }
      }
    });
  }

 private:
  Result<std::map<Bytes, Bytes>*> usable_entries() const {
    REGROW_TRY(handle_.admit_read());
    if (!handle_.inode->entries) return fail(Errc::corrupt, "cannot use {}: it is damaged", handle_.path);
    return &*handle_.inode->entries;
  }

  Handle handle_;
};

}  // namespace

std::shared_ptr<File> make_file_handle(std::shared_ptr<DiskGate> gate, std::shared_ptr<Inode> inode,
                                       bool direct) {
  return std::make_shared<MemoryFile>(Handle(std::move(gate), std::move(inode)), direct);
}

std::shared_ptr<Metadata> make_metadata_handle(std::shared_ptr<DiskGate> gate, std::shared_ptr<Inode> inode) {
  return std::make_shared<MemoryMetadata>(Handle(std::move(gate), std::move(inode)));
}

}  // namespace regrow::sim
