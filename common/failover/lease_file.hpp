#pragma once

// A database's lease file, DATABASE.lease, has its LeaseRecord twice, at offsets 0 and 4,096. Each copy is:
//
//     0  file header: common/format/file_header.hpp, with the record's epoch
//    64  u32 flags: 1 on probation, 2 fenced
//    68  u32 length of a lease, in ms
//    72  u32 grace time, in ms
//    76  u64 highest attempt
//    84  u64 that attempt's takeover id
//    92  u64 serial number of the stand-in log's first file
//   100  u64 one more than that of its last file
//   108  u64 hash of the daemons' addresses
//   116  u64 seat of the node
//   124  u64 checksum of the bytes before it
//
// The file is written in place, so that a full disk does not prevent a failover. The first copy is synced
// before the second is written, and a save counts only after both. So any one sound copy has all that was
// ever acknowledged, whether the other is torn or has rotted.
//
// The file never goes to a bucket, where it could only be stale, and has nothing that needs encryption.

#include "common/failover/lease.hpp"

namespace regrow {

Bytes encode_lease_record(DatabaseId database, const LeaseRecord& record);
// Reads one copy. Damage gives corrupt, and a later format version invalid_argument.
Result<LeaseRecord> decode_lease_record(ByteView copy, DatabaseId database);

std::string lease_path(const std::string& folder, DatabaseId database);
std::optional<DatabaseId> parse_lease_name(std::string_view name);

Status write_lease_file(Disk& disk, const std::string& folder, DatabaseId database,
                        const LeaseRecord& record);
// Gives a record that is durable, or else on probation. It writes the file again if the two copies differ
// (R1).
Result<LeaseRecord> recover_lease_file(Disk& disk, const std::string& folder, DatabaseId database);

}  // namespace regrow
