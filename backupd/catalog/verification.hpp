#pragma once

#include "backupd/catalog/catalog.hpp"

namespace regrow::backupd {

// One step of a verification: the answer for the caller, and what backupd itself must act on.
struct VerifyStep : Verified {
  std::vector<Damage> damage;  // For Catalog::note_damage.
  Status reading;              // Fails if a problem is a read error, which condemns no backup.
};

// Checks about `budget_bytes` of the database's files, inherited files included, from the cursor on. Files
// are taken in the order of their names, so a cursor stays valid while backups come and go.
Result<VerifyStep> verify_step(FileStore& files, const Database& database, ByteView cursor,
                               std::uint64_t budget_bytes);

}  // namespace regrow::backupd
