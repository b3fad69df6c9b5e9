#pragma once

#include "node/buffer/restore_driver.hpp"

// The techniques that the paper compares instant restore with. They run on the same engine and lose nothing,
// but are not meant for production. Only the two functions here tell the rest of the node which one is
// chosen.
namespace regrow::node {

// Gives the plain RestoreDriver unless the settings ask for a baseline.
std::unique_ptr<RestoreDriver> choose_restore_driver(const Tuning& tuning, const RestoreDriver::Parts& parts,
                                                     const ArchiveState& archive, RecoveryIndex& index,
                                                     Work& work);

// Whether the chosen driver sends ScanLog, which needs an actor with a socket of its own.
inline bool needs_log_scanner(const Settings& settings) {
  return settings.restore.mode == RestoreMode::aries;
}

}  // namespace regrow::node
