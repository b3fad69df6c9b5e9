#pragma once

#include "node/base/work.hpp"

namespace regrow::node {

// One step of ARIES restore's scan of the archive.
Bytes encode_log_scan(std::uint64_t id, Identity identity, const ScanLog& scan);
// None if this is not the answer, or if the archiver should be asked again.
std::optional<Result<LogChunk>> decode_log_scan(std::uint64_t id, DatabaseId database, const ScanLog& scan,
                                                const Bytes& reply);

}  // namespace regrow::node
