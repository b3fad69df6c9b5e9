#pragma once

#include "backupd/catalog/catalog.hpp"

namespace regrow::backupd {

// One step of a verification: see schemas/common.capnp.
struct VerifyStep : Verified {
  std::vector<Damage> damage;  // For the catalog.
  Status reading;              // Fails if one of the problems is a read error, which condemns no backup.
};

// Reads about `budget_bytes` of the database's files, inherited ones included, from the cursor on. Files go
// by in the order of their names, so a cursor stays good while backups come and go.
Result<VerifyStep> verify_step(FileStore& files, const Database& database, ByteView cursor,
                               std::uint64_t budget_bytes);

}  // namespace regrow::backupd
