#include "common/sim/memory_disk.hpp"

#include <algorithm>
#include <filesystem>

#include "common/base/posix.hpp"
#include "common/format/checksum.hpp"
#include "common/sim/memory_handles.hpp"

namespace regrow::sim {
namespace {

using Access = DiskGate::Access;
using Kind = DiskCall::Kind;
using posix::parent_folder;

// Not empty, so that a metadata file can be told from one that was truncated.
constexpr ByteView kMetadataContents = "The entries of a simulated map are kept beside its file.";

std::string absolute(const std::string& path) {
  const bool is_normal =
      path.starts_with('/') && path.find("//") == path.npos && path.find("/.") == path.npos;
  if (is_normal) return path;
  return (std::filesystem::path("/") / path).lexically_normal();
}

// Absolute, and with no slash at its end.
std::string full_name(const std::string& path) {
  std::string name = absolute(path);
  if (name.size() > 1 && name.ends_with('/')) name.pop_back();
  return name;
}

bool is_within(const std::string& path, const std::string& folder) {
  return folder == "/" ||
         (path.starts_with(folder) && (path.size() == folder.size() || path[folder.size()] == '/'));
}

Failure missing(const std::string& path) { return fail(Errc::not_found, "there is no {}", path); }

// A folder's lock, which is held for as long as this object lives.
class MemoryLock final : public FolderLock {
 public:
  explicit MemoryLock(std::uint64_t id) : id_(id) {}
  std::uint64_t id() const override { return id_; }

  std::shared_ptr<const void> token = std::make_shared<char>();

 private:
  std::uint64_t id_;
};

}  // namespace

MemoryDisk::MemoryDisk(std::uint64_t seed, Trace* trace)
    : boot_(seed), random_(seed), gate_(std::make_shared<DiskGate>(random_.next(), trace)) {}

Result<std::shared_ptr<File>> MemoryDisk::open(const std::string& path, OpenOptions options) {
  const std::string name = full_name(path);
  if (options.create) {
    DiskCall call{Kind::create, name};
    REGROW_TRY(gate_->pass(gate_->life(), Access::change_needing_space, call, [&] { return create(name); }));
  } else {
    REGROW_TRY(gate_->admit(gate_->life(), options.read_only ? Access::read : Access::change, name));
    if (folders_.contains(name)) return fail(Errc::io, "cannot open {}: it is a folder", name);
    if (!names_.contains(name)) return missing(name);
  }
  return make_file_handle(gate_, names_.at(name), options.direct);
}

Result<std::shared_ptr<Metadata>> MemoryDisk::open_metadata(const std::string& path) {
  const std::string name = full_name(path);
  REGROW_TRY(gate_->admit(gate_->life(), Access::read, name));
  if (!names_.contains(name) || inode_at(name).contents().empty()) {
    REGROW_TRY(gate_->pass(gate_->life(), Access::change_needing_space, name, [&]() -> Status {
      if (!names_.contains(name)) REGROW_TRY(create(name));
      overwrite(name, 0, kMetadataContents);
      inode_at(name).entries.emplace();
      make_name_durable(name);
      return {};
    }));
  }
  if (!inode_at(name).entries) return fail(Errc::corrupt, "cannot open {}: it is damaged", name);
  return make_metadata_handle(gate_, names_.at(name));
}

Status MemoryDisk::rename(const std::string& from, const std::string& to) {
  const std::string source = full_name(from);
  const std::string target = full_name(to);
  REGROW_TRY(gate_->admit(gate_->life(), Access::change, source));
  REGROW_TRY(gate_->admit(gate_->life(), Access::change, target));
  DiskCall call{.kind = Kind::rename, .path = source, .file = find(source), .target = target};
  return gate_->pass(gate_->life(), Access::change, call, [&]() -> Status {
    if (folders_.contains(source) || folders_.contains(target)) {
      return fail(Errc::io, "cannot rename {} to {}: one is a folder", source, target);
    }
    if (!names_.contains(source)) return missing(source);
    REGROW_TRY(check_folder(parent_folder(target)));
    if (source != target) change_names({{source, nullptr}, {target, names_.at(source)}});
    return {};
  });
}

Status MemoryDisk::remove(const std::string& path) {
  const std::string name = full_name(path);
  DiskCall call{Kind::remove, name};
  return gate_->pass(gate_->life(), Access::change, call, [&]() -> Status {
    if (names_.contains(name)) {
      change_names({{name, nullptr}});
      return {};
    }
    REGROW_LET(children, list(name));
    if (!children.empty()) return fail(Errc::io, "cannot remove {}: it is not empty", name);
    destroy(name);
    return {};
  });
}

Result<std::vector<std::string>> MemoryDisk::list(const std::string& folder) {
  const std::string name = full_name(folder);
  REGROW_TRY(gate_->admit(gate_->life(), Access::read, name + "/"));
  REGROW_TRY(check_folder(name));
  const std::string prefix = name == "/" ? name : name + "/";
  std::vector<std::string> children;
  const auto add_if_child = [&](const std::string& path) {
    if (path.size() > prefix.size() && path.starts_with(prefix) && path.find('/', prefix.size()) == path.npos)
      children.push_back(path.substr(prefix.size()));
  };
  for (const auto& entry : names_) add_if_child(entry.first);
  for (const std::string& path : folders_) add_if_child(path);
  std::sort(children.begin(), children.end());
  return children;
}

Status MemoryDisk::make_folder(const std::string& folder) {
  const std::string name = full_name(folder);
  if (folders_.contains(name)) return gate_->admit(gate_->life(), Access::read, name + "/");
  return gate_->pass(gate_->life(), Access::change_needing_space, name + "/", [&]() -> Status {
    std::vector<std::string> lacking;
    for (std::string path = name; !folders_.contains(path); path = parent_folder(path)) {
      if (names_.contains(path)) return fail(Errc::io, "cannot make the folder {}: {} is a file", name, path);
      lacking.push_back(path);
    }
    folders_.insert(lacking.begin(), lacking.end());
    return {};
  });
}

Status MemoryDisk::sync_folder(const std::string& folder) {
  const std::string name = full_name(folder);
  const std::string with_slash = name + "/";
  DiskCall call{Kind::sync_folder, with_slash};
  return gate_->pass(gate_->life(), Access::change, call, [&]() -> Status {
    REGROW_TRY(check_folder(name));
    if (gate_->loses_next_change()) return {};
    for (const std::string& path : unsynced_paths()) {
      if (parent_folder(path) == name) make_name_durable(path);
    }
    return {};
  });
}

Result<std::unique_ptr<FolderLock>> MemoryDisk::lock(const std::string& folder) {
  const std::string name = full_name(folder);
  REGROW_TRY(gate_->admit(gate_->life(), Access::read, name + "/"));
  REGROW_TRY(check_folder(name));
  if (!locks_[name].expired()) return fail(Errc::busy, "{} is in use by another process", name);
  auto lock = std::make_unique<MemoryLock>(checksum(name, boot_) | 1);
  locks_[name] = lock->token;
  return lock;
}

Result<FolderFacts> MemoryDisk::describe(const std::string& folder) {
  if (gate_->is_read_only) REGROW_TRY(gate_->admit(gate_->life(), Access::change, full_name(folder)));
  return FolderFacts{};
}

void MemoryDisk::freeze() { gate_->freeze(); }

void MemoryDisk::kill() {
  if (power_is_cut()) drop_cache();
  gate_->begin_next_life();
  locks_.clear();
}

void MemoryDisk::lose_power() {
  if (!power_is_cut()) drop_cache();
  kill();
}

void MemoryDisk::drop_cache() {
  ++boot_;
  unsynced_names_.resize(random_.one_in(2) ? 0 : random_.below(unsynced_names_.size() + 1));
  for (const Names& changes : unsynced_names_) {
    for (const auto& [path, inode] : changes) durable_names_[path] = inode;
  }
  unsynced_names_.clear();
  std::erase_if(durable_names_, [](const auto& entry) { return entry.second == nullptr; });
  names_ = durable_names_;
  for (const auto& [path, inode] : names_) {
    inode->path = path;
    inode->lose_power(random_);
  }
}

void MemoryDisk::cut_power_at(std::uint64_t nth) { gate_->cut_power_at(nth); }
bool MemoryDisk::power_is_cut() const { return gate_->power_is_cut(); }
void MemoryDisk::on_power_cut(std::function<void()> notify) { gate_->on_power_cut = std::move(notify); }
std::uint64_t MemoryDisk::operations() const { return gate_->operations(); }

void MemoryDisk::fail_under(const std::string& prefix, Errc code) {
  REGROW_ASSERT(code == Errc::io || code == Errc::no_space);
  gate_->faults[absolute(prefix)] = code;
}

void MemoryDisk::set_monitor(DiskMonitor* monitor) { gate_->monitor = monitor; }

void MemoryDisk::make_read_only() { gate_->is_read_only = true; }

void MemoryDisk::heal() {
  gate_->faults.clear();
  gate_->is_read_only = false;
}

bool MemoryDisk::is_locked(const std::string& folder) const {
  const auto lock = locks_.find(folder);
  return lock != locks_.end() && !lock->second.expired();
}

bool MemoryDisk::exists(const std::string& path) const {
  const std::string name = full_name(path);
  return names_.contains(name) || folders_.contains(name);
}

const Inode* MemoryDisk::find(const std::string& path) const {
  const auto found = names_.find(full_name(path));
  return found == names_.end() ? nullptr : found->second.get();
}

Bytes MemoryDisk::contents(const std::string& path) const { return inode_at(full_name(path)).contents(); }

void MemoryDisk::overwrite(const std::string& path, std::uint64_t offset, ByteView bytes) {
  inode_at(full_name(path)).damage(offset, bytes);
}

void MemoryDisk::truncate(const std::string& path, std::uint64_t size) {
  inode_at(full_name(path)).cut(size);
}

void MemoryDisk::destroy(const std::string& path) {
  const std::string name = full_name(path);
  REGROW_ASSERT(exists(name));
  for (const std::string& file : files_under(name)) change_names({{file, nullptr}});
  for (const std::string& unsynced : unsynced_paths()) {
    if (is_within(unsynced, name)) make_name_durable(unsynced);
  }
  std::erase_if(folders_,
                [&](const std::string& folder) { return folder != "/" && is_within(folder, name); });
  std::erase_if(locks_, [&](const auto& lock) { return is_within(lock.first, name); });
}

std::vector<std::string> MemoryDisk::files_under(const std::string& folder) const {
  const std::string name = full_name(folder);
  std::vector<std::string> paths;
  for (const auto& entry : names_) {
    if (is_within(entry.first, name)) paths.push_back(entry.first);
  }
  return paths;
}

Inode& MemoryDisk::inode_at(const std::string& path) const {
  REGROW_ASSERT(names_.contains(path));
  return *names_.at(path);
}

Status MemoryDisk::check_folder(const std::string& folder) const {
  if (names_.contains(folder)) return fail(Errc::io, "{} is not a folder", folder);
  if (!folders_.contains(folder)) return missing(folder);
  return {};
}

Status MemoryDisk::create(const std::string& path) {
  REGROW_TRY(check_folder(parent_folder(path)));
  if (exists(path)) return fail(Errc::already_exists, "cannot create {}: it exists", path);
  change_names({{path, std::make_shared<Inode>()}});
  return {};
}

void MemoryDisk::change_names(Names changes) {
  for (const auto& change : changes) {
    if (const auto old = names_.extract(change.first)) old.mapped()->path.clear();
  }
  for (const auto& [path, inode] : changes) {
    if (inode == nullptr) continue;
    inode->path = path;
    names_[path] = inode;
  }
  unsynced_names_.push_back(std::move(changes));
}

std::set<std::string> MemoryDisk::unsynced_paths() const {
  std::set<std::string> paths;
  for (const Names& changes : unsynced_names_) {
    for (const auto& change : changes) paths.insert(change.first);
  }
  return paths;
}

void MemoryDisk::make_name_durable(const std::string& path) {
  durable_names_.erase(path);
  if (const auto found = names_.find(path); found != names_.end()) durable_names_.insert(*found);
  for (Names& changes : unsynced_names_) changes.erase(path);
  std::erase_if(unsynced_names_, [](const Names& changes) { return changes.empty(); });
}

std::shared_ptr<Metadata> make_memory_metadata() { return MemoryDisk().open_metadata("metadata").value(); }

}  // namespace regrow::sim
