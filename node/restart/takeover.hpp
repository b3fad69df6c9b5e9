#pragma once

#include "node/base/control_store.hpp"
#include "node/restart/inquiry.hpp"

namespace regrow::node {

// Gets the control state for a node that has no log, by beginning a new epoch of an existing database (R11).
// A clone's first node takes over the archive that was just forked. schemas/common.capnp has the daemons'
// rules.
//
// The takeover watches both daemons until neither has a lease out (R14), and makes sure that a backup can be
// restored. Only then does it change anything:
//
//   1. It fences backupd, so that the old node can neither commit nor get a lease there.
//   2. It copies backupd's stand-in log to the archiver (R15), and has the archiver end the old epoch.
//   3. It opens the new epoch at backupd.
//
// The node saves nothing before the end, so a crash at any step leaves only a fence or an unused epoch, which
// the next attempt passes over. An attempt that loses to a rival or to the old node goes back to watching.
//
// An operator's takeover (node.takeover) fails if the old node keeps its lease, or if it cannot succeed. Any
// other is a standby's. That never fails, but waits, and goes ahead only if no acknowledged commit can be
// lost.
class Takeover final : public Inquiry {
 public:
  // `gives_way` lets other standbys go first.
  Takeover(Settings settings, std::uint64_t random, Instant now, bool gives_way = false);

  bool is_done() const override { return state_.has_value(); }
  std::string delay() const override;
  const ControlState& state() const { return state_.value(); }
  // The database, as far as it is known, with the epoch that serves it.
  Identity watched() const { return {database_, archiver_.standing.epoch}; }
  // As either daemon has told it, or 0 if neither has.
  Epoch latest_epoch() const { return std::max(archiver_.standing.epoch, backupd_.standing.epoch); }
  // Whether it has begun an attempt, and is not merely watching the daemons.
  bool is_under_way() const { return step_ > Step::watch; }
  // Why acknowledged commits may be missing from the new epoch. Empty if none can be.
  const std::string& risk() const { return attempt_.risk; }

 private:
  enum class Step : std::uint8_t {
    find_database,
    watch,
    find_archive,
    find_backup,
    fence,
    read_stand_in,
    append_stand_in,
    end_epoch,
    open_epoch,
  };

  // One daemon's last word while the takeover watches.
  struct Watched {
    Standing standing;
    std::optional<Instant> heard;
    std::uint32_t asked_lease_ms = 0;  // Of the question that `standing` answers.
    std::uint32_t asking_lease_ms = 0;
  };

  // What is fixed when the lease is seen to lapse, and what the steps then find.
  struct Attempt {
    Epoch epoch;  // The new one.
    std::uint64_t number = 0;
    std::uint64_t takeover_id = 0;
    std::string risk;
    Origin origin;
    LsnRange archived;
    bool has_looked_twice = false;
    Lsn stand_in_end;
    std::optional<Lsn> missing_at_backupd;
    archiver::ArchivedState handover;
  };

  Status on_time() override;
  Status on(archiver::Reply& reply) override;
  Status on(backupd::Reply& reply) override;

  Status on_archiver(archiver::Reply& reply);
  Status on_backupd(backupd::Reply& reply);
  Status on_refusal(DaemonRole daemon, const Error& error);
  Status on_standing(Watched& daemon, const std::optional<Standing>& standing);
  Status on_archives(const archiver::Archives& archives);
  Status on_backups(const backupd::Listing& listing);
  Status on_fenced(const std::optional<Standing>& standing);
  Status on_stand_in_log(const RawLog& log);

  void poll();
  std::string find_risk() const;
  void begin_attempt();
  void go_to(Step step);
  void begin_anew(const std::string& why, Duration pause);
  Status wait_if_standby(Status outcome);

  bool is_automatic() const { return !settings_.node.takeover; }
  std::uint32_t lease_ms() const {
    return std::max(archiver_.standing.length_ms, backupd_.standing.length_ms);
  }
  Taker taker() const { return {settings_.node.name, is_automatic(), lease_ms()}; }
  std::uint64_t next_random();

  Settings settings_;
  std::uint64_t random_;
  bool gives_way_;
  DatabaseId database_;
  Step step_ = Step::find_database;
  Watched archiver_;
  Watched backupd_;
  Instant next_poll_ = now();
  Instant not_before_ = now();  // Of the next attempt.
  std::optional<Instant> lapsed_since_;
  std::optional<Instant> give_up_at_;  // When an operator's takeover stops waiting for the lease.
  std::string delay_ = "it is asking the archiver and backupd about its database";
  Attempt attempt_;
  std::optional<ControlState> state_;
};

}  // namespace regrow::node
