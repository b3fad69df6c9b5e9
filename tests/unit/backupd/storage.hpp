#pragma once

#include <optional>

#include "backupd/uploads/uploads.hpp"
#include "common/sim/memory_disk.hpp"
#include "common/telemetry/log.hpp"
#include "tests/support/results.hpp"
#include "tests/unit/backupd/model.hpp"

namespace regrow::backupd {

using test::fails_with;
using test::must;

inline const std::string kFolder = "/backup";
inline const std::string kCatalogPath = kFolder + "/catalog.lmdb";

inline std::string path_of(const std::string& name) { return kFolder + "/" + name; }
inline std::string image_path(std::uint64_t number) {
  return path_of(image_name(kFirst.database, ImageId{number}));
}
inline std::string manifest_path(std::uint64_t id) {
  return path_of(manifest_name(kFirst.database, BackupId{id}));
}

// Drafts count too.
inline std::size_t count_images(const sim::MemoryDisk& disk) {
  std::size_t count = 0;
  for (const std::string& path : disk.files_under(kFolder)) count += path.find(".img") != std::string::npos;
  return count;
}

inline void flip_bit(sim::MemoryDisk& disk, const std::string& path, std::size_t offset) {
  disk.overwrite(path, offset, Bytes(1, static_cast<char>(disk.contents(path).at(offset) ^ 1)));
}

// backupd's plain classes on a simulated disk, with the first database attached.
struct Storage {
  // Two full ranges of a Model fill an image file.
  static constexpr std::uint64_t kSmallImageBytes = 500 * kKiB;

  explicit Storage(std::uint64_t seed = 1) : disk(seed) {
    log::set_level(log::Level::off);
    must(restart());
    must(catalog->attach(kFirst, {}, 0));
  }

  Status restart() {
    disk.lose_power();
    uploads.reset();
    REGROW_LET(store, open_folder_store(disk, kFolder));
    REGROW_LET(metadata, disk.open_metadata(kCatalogPath));
    files = store;
    records = metadata;
    REGROW_LET(opened, Catalog::open(*files, *records));
    catalog.emplace(std::move(opened));
    uploads.emplace(*files, *catalog, kSmallImageBytes);
    return {};
  }

  Status store(const Model& model, std::uint32_t range) {
    return uploads->store(model.identity(), model.store(range), now);
  }

  Result<std::shared_ptr<const Backup>> finish(const Model& model) {
    return uploads->finish(model.identity(), model.finish(), 1234);
  }

  Result<std::shared_ptr<const Backup>> upload(const Model& model) {
    for (std::uint32_t range = 0; range < model.range_count(); ++range) REGROW_TRY(store(model, range));
    return finish(model);
  }

  Result<Images> fetch(std::uint64_t id, PageRange asked, Identity identity = kFirst) const {
    REGROW_LET(database, catalog->view()->find(identity));
    REGROW_LET(backup, database->find(BackupId{id}));
    return ImageReader(*files, 1).read(*backup, asked);
  }

  bool holds(std::uint64_t id, const Model& model) const {
    return model.matches(must(fetch(id, model.all(), model.identity())), model.all());
  }

  // Such as "1 2 4".
  std::string usable(Identity identity = kFirst) const {
    std::string ids;
    for (const auto& backup : must(catalog->view()->list(identity))) {
      ids += (ids.empty() ? "" : " ") + std::to_string(backup->id.value);
    }
    return ids;
  }

  sim::MemoryDisk disk;
  std::shared_ptr<FileStore> files;
  std::shared_ptr<Metadata> records;
  std::optional<Catalog> catalog;
  std::optional<Uploads> uploads;
  Instant now;
};

}  // namespace regrow::backupd
