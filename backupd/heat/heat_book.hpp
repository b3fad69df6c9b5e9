#pragma once

// backupd saves its summaries of heat as the hint `heat` (common/store/hint.hpp). That is the u32 format
// version, and then for each database:
//
//   u64 database id
//       a block (common/format/block.hpp), and so bound to that id. It holds the u32 number of ranges for
//       each level, and then the levels (HeatSummary in schemas/backup.capnp)

#include "backupd/catalog/catalog_view.hpp"
#include "common/io/ports.hpp"

namespace regrow::backupd {

// The latest summary of heat of each database, and the rule for when they are saved. The HeatKeeper owns it.
class HeatBook {
 public:
  static constexpr const char* kHintName = "heat";
  static constexpr std::size_t kMaxSavedDatabases = 64;

  // Keeps the summaries that come before any damage.
  static HeatBook decode(ByteView hint);
  // Leaves out temporary clones, which end with their nodes.
  Bytes encode(const CatalogView& catalog) const;

  // Also forgets the databases that the catalog no longer has.
  Status note(const CatalogView& catalog, Identity identity, HeatSummary summary);
  // A clone that has no summary of its own gets its nearest ancestor's. Empty if there is none.
  HeatSummary find(const CatalogView& catalog, DatabaseId id) const;

  // Ask only after `note`, so that nothing is saved for an idle database. A save is due soon if the heat has
  // moved to other ranges, and otherwise seldom.
  bool is_save_due(const CatalogView& catalog, Instant now) const;
  // After a save that failed, the next is due soon.
  void note_save(Instant now, bool has_succeeded);

 private:
  std::map<DatabaseId, HeatSummary> latest_;
  std::map<DatabaseId, HeatSummary> saved_;
  std::optional<Instant> last_save_;
};

}  // namespace regrow::backupd
