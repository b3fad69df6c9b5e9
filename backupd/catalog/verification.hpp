#pragma once

#include "backupd/catalog/catalog.hpp"

namespace regrow::backupd {

// One step of a verification: see schemas/common.capnp.
struct Verified {
  std::uint32_t files = 0;
  std::uint64_t bytes = 0;
  std::uint64_t total_bytes = 0;
  std::vector<std::string> problems;
  Bytes cursor;
  std::vector<Damage> damage;  // For the catalog.
  Status reading;              // Fails if one of the problems is a read error, which condemns no backup.
};

// Reads about `budget_bytes` of the database's files, inherited ones included, from the cursor on. Files go
// by in the order of their names, so a cursor stays good while backups come and go.
Result<Verified> verify_step(FileStore& files, const Database& database, ByteView cursor,
                             std::uint64_t budget_bytes);

}  // namespace regrow::backupd
