#pragma once

#include "cluster/admin/folder/clone_folder.hpp"

// What a clone needs before its node can start. Each step is harmless if it has been done already, so that
// `regrow up` can finish a creation that was cut short.
namespace regrow::cli {

// Registers the clone at backupd and at the archiver.
Status fork_at_daemons(const Cluster& clone, const CloneRecord& record, bool is_temporary);
// Has both daemons let the key of the clone's node in. Errc::denied says how to allow it by hand.
Status admit_key(const Cluster& clone, const CloneRecord& record);
// Both steps above.
Status prepare_clone(const Cluster& clone);

// Takes the clone's key off the allow list of `keyholder`, if that list is on this host.
void forget_key(const Result<Cluster>& keyholder, DatabaseId clone);

// Fails if `paths` is a clone that needs its source's folder, and the source has left that folder.
Status refuse_lost_source(const ClusterPaths& paths);
// The other allow lists on which entries of this one depend.
std::vector<std::string> allow_lists_named_in(const std::string& list);

}  // namespace regrow::cli
