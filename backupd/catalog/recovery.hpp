#pragma once

// The files are the truth (R6). The catalog's records are copies, keyed by the file's name: of a
// registration, and of a manifest's summary. They let start-up notice a file that has vanished. Two more
// kinds have a prefix before a manifest's name, and may be lost without harm:
//
//   "damage/"  the u32 first and end page of a read that met damage
//   "age/"     u64 milliseconds that the backup is at least old, and their u64 checksum, seeded with the
//              summary's

#include <set>

#include "backupd/catalog/catalog_view.hpp"
#include "common/io/metadata.hpp"

namespace regrow::backupd {

inline constexpr std::string_view kDamagePrefix = "damage/";
inline Bytes damage_key(const std::string& manifest) { return Bytes(kDamagePrefix) + manifest; }
inline Bytes age_key(const std::string& manifest) { return "age/" + manifest; }

// The highest ids that any file or record of a database has used, whether or not the file can be read. No id
// is used twice.
struct LastIds {
  BackupId backup;
  ImageId image;
};

struct Recovered {
  CatalogView view;
  std::map<DatabaseId, LastIds> last_ids;
  std::vector<Metadata::Change> missing_records;
  std::set<DatabaseId> unregistered;  // Databases whose lost registration could not be written again.
  // A manifest that gives a disk error may be readable later, so restores may try its backup as a partial
  // one. That needs the backup's summary. Usually the LMDB record has a copy. These manifests have no record,
  // so Catalog::inspect keeps trying to read them.
  std::vector<FileStore::Entry> unread;
};

// Works out which databases and backups exist, writes lost registrations again, and sweeps orphaned images.
// If a later release wrote any of the files, it fails and changes nothing.
Result<Recovered> recover(FileStore& files, Metadata& records);

// Publishes a database's registration, and returns its record.
Result<Metadata::Change> write_registration(FileStore& files, const Database& database);

Metadata::Change registration_record(const Database& database);

}  // namespace regrow::backupd
