#pragma once

#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "common/io/disk.hpp"
#include "common/io/metadata.hpp"
#include "common/sim/random.hpp"
#include "common/sim/trace.hpp"

namespace regrow::sim {

class DiskGate;
class DiskMonitor;
class Inode;

// A file system in memory that knows what has been synced. It works alone or in a World, from one thread.
// Relative paths start at "/". Files opened as direct refuse unaligned calls. To try every crash point:
//
//   for (std::uint64_t nth = 1;; ++nth) {
//     sim::MemoryDisk disk(seed);
//     disk.cut_power_at(nth);
//     work(disk);                        // Its calls fail from the cut on.
//     if (!disk.power_is_cut()) break;
//     disk.lose_power();
//     recover_and_check(disk);
//   }
class MemoryDisk final : public Disk {
 public:
  // `trace`, if given, must outlive every write.
  explicit MemoryDisk(std::uint64_t seed = 1, Trace* trace = nullptr);
  MemoryDisk(const MemoryDisk&) = delete;
  MemoryDisk& operator=(const MemoryDisk&) = delete;

  Result<std::shared_ptr<File>> open(const std::string& path, OpenOptions options) override;
  Status rename(const std::string& from, const std::string& to) override;
  Status remove(const std::string& path) override;
  Result<std::vector<std::string>> list(const std::string& folder) override;
  Status make_folder(const std::string& folder) override;
  Status sync_folder(const std::string& folder) override;
  Result<std::unique_ptr<FolderLock>> lock(const std::string& folder) override;
  Result<FolderFacts> describe(const std::string& folder) override;

  // As Ports::open_metadata. The map goes where its file goes, and is corrupt once the file is damaged.
  Result<std::shared_ptr<Metadata>> open_metadata(const std::string& path);

  // The next calls simulate crashes. After kill or lose_power the disk works again, but files and maps opened
  // earlier fail.

  // Every call fails until the next kill or lose_power, so that destructors cannot tidy up.
  void freeze();
  // The process ends, and the OS cache survives.
  void kill();
  // Unsynced writes are kept, dropped, reordered or torn at 512 bytes, by the seed. Of the unsynced changes
  // to names, the first few survive, and often none.
  void lose_power();
  // The `nth` changing call from now (1 is the next) fails, though it may take effect, and the disk freezes.
  // 0 cancels. Reads do not count.
  void cut_power_at(std::uint64_t nth);
  bool power_is_cut() const;
  void on_power_cut(std::function<void()> notify);
  // The changing calls so far.
  std::uint64_t operations() const;

  // Injects a fault for the paths that begin with `prefix`. With io every call fails, and a failed sync
  // forgets what it should have written, as Linux does. With no_space only writes, growth, creations and
  // commits fail.
  void fail_under(const std::string& prefix, Errc code);
  // Reads go on. Every change fails, and so does opening a file for writing.
  void make_read_only();
  void heal();
  // The monitor must outlive its use. Null removes it.
  void set_monitor(DiskMonitor* monitor);

  // The next calls act from outside the process: at once, durably, and whatever the faults. The file must
  // exist.
  bool exists(const std::string& path) const;
  // Whether the process holds the lock of the folder, which must be given by its full path.
  bool is_locked(const std::string& folder) const;
  // Null if there is no such file. It lasts until the next call that changes the disk.
  const Inode* find(const std::string& path) const;
  Bytes contents(const std::string& path) const;
  void overwrite(const std::string& path, std::uint64_t offset, ByteView bytes);
  void truncate(const std::string& path, std::uint64_t size);
  // A file, or a folder with all that it holds. Open files stay usable, without a name.
  void destroy(const std::string& path);
  // The full paths of the files in `folder` and below, sorted.
  std::vector<std::string> files_under(const std::string& folder) const;

 private:
  using Names = std::map<std::string, std::shared_ptr<Inode>>;

  Inode& inode_at(const std::string& path) const;
  Status check_folder(const std::string& folder) const;
  Status create(const std::string& path);
  void drop_cache();
  std::set<std::string> unsynced_paths() const;
  void change_names(Names changes);
  void make_name_durable(const std::string& path);

  std::uint64_t boot_;  // Differs between disks, and after each loss of power.
  Random random_;
  std::shared_ptr<DiskGate> gate_;
  std::set<std::string> folders_{"/"};
  Names names_;
  Names durable_names_;
  std::vector<Names> unsynced_names_;  // Each entry is one atomic change. A null inode removes its name.
  std::map<std::string, std::weak_ptr<const void>> locks_;
};

// A map on a disk of its own.
std::shared_ptr<Metadata> make_memory_metadata();

}  // namespace regrow::sim
