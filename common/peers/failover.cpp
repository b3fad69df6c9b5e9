#include "common/peers/failover.hpp"

#include "common/format/checksum.hpp"

namespace regrow {

RawLog RawLog::sealed(DatabaseId database, Lsn lsn, ByteView records) {
  return {lsn, records, regrow::checksum(records, database.value ^ lsn.value)};
}

}  // namespace regrow
