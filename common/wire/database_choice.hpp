#pragma once

#include <fmt/format.h>

#include <map>

#include "common/base/ids.hpp"
#include "common/wire/access.hpp"

namespace regrow {

// What an archiver or backupd holds: each database, with its parent if it is a clone.
using HeldDatabases = std::map<DatabaseId, DatabaseId>;

// Decides which database is a cluster's, when no node can say. If the settings name a database, that is the
// answer, even if it is not held. Otherwise it is the only database that is not a clone: a clone's settings
// always name its id. Gives Errc::not_found if all are clones.
inline Result<DatabaseId> choose_database(std::string_view named, const HeldDatabases& held) {
  if (!named.empty()) return parse_database_id(named);
  std::vector<DatabaseId> originals;
  std::string names;
  for (const auto& [database, parent] : held) {
    if (parent == DatabaseId{}) originals.push_back(database);
    names += " " + format_database_id(database);
  }
  if (originals.size() == 1) return originals.front();
  const Errc code = originals.empty() ? Errc::not_found : Errc::wrong_identity;
  if (held.empty())
    return fail(code, "the archiver holds no database; check archiver.address and archiver.dir");
  return fail(code, "set node.database to one of the archiver's databases:{}", names);
}

}  // namespace regrow
