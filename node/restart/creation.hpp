#pragma once

#include "node/base/control_store.hpp"
#include "node/restart/inquiry.hpp"

namespace regrow::node {

// Decides whether a node with empty folders may create a database (R11). Neither daemon may know that
// database, and the cluster's folder must not have served any. Unless node.database gives its id, the daemons
// may know no database at all, since any of theirs may be the one that this node has lost.
class Creation final : public Inquiry {
 public:
  // `random` becomes the id of a database that is given none.
  Creation(Settings settings, std::uint64_t random, Instant now);

  bool is_done() const override { return state_.has_value(); }
  std::string delay() const override { return "it is asking the archiver and backupd about its database"; }
  const ControlState& state() const { return state_.value(); }

 private:
  Status on_time() override { return check_patience(kAnswerLimit); }
  Status on(archiver::Reply& reply) override;
  Status on(backupd::Reply& reply) override;
  Failure exists_already(DaemonRole daemon, DatabaseId database) const;
  bool is_named() const { return !settings_.node.database.empty(); }

  Settings settings_;
  DatabaseId database_;
  std::optional<ControlState> state_;
};

}  // namespace regrow::node
