#pragma once

#include "common/base/bytes.hpp"
#include "common/base/ids.hpp"

// What an archiver with a bug might answer. Both holes are ones that replay is bound to notice, and any other
// reply is left as it is. Each gives whether it made a hole.
namespace regrow::sim {

// The slice says that it covers nothing, from its end on.
bool drop_cover(Bytes& reply);
// Each block loses one record, to which a later one of the same page refers.
bool drop_linked_records(Bytes& reply, DatabaseId database);

}  // namespace regrow::sim
