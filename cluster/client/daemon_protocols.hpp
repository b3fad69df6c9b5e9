#pragma once

#include "cluster/client/protocol.hpp"
#include "schemas/archive.capnp.h"
#include "schemas/backup.capnp.h"

// Internal. How a channel reads the replies of the archiver and of backupd.
namespace regrow::client {

inline constexpr Protocol kArchiveProtocol{"regrow-archiver", reply_id<wire::ArchiveReply>};
inline constexpr Protocol kBackupProtocol{"regrow-backupd", reply_id<wire::BackupReply>};

}  // namespace regrow::client
