#pragma once

// A hint is a small file that only makes its daemon quicker. It lies in the daemon's folder, and with a
// bucket also at PREFIX/PART/NAME. Unlike the store's files, it is written in place and never synced, passes
// through no outbox, and is in no inheritance. So whatever happens to it holds up nothing. Its reader must
// check it, and expect it to be old.
//
// In an encrypted store, a hint is sealed (common/store/cipher.hpp), with its name as the place.

#include "common/store/store.hpp"

namespace regrow {

inline constexpr std::size_t kMaxHintBytes = 4 * kMiB;

// Gives no bytes if there is no hint to be had. Only a daemon that has just taken over a prefix asks the
// bucket.
Bytes load_hint(Disk& disk, const StoreFolder& folder, const std::string& name);

// Tries the bucket, if `uploads`, even though the disk fails.
Status save_hint(Disk& disk, const StoreFolder& folder, const std::string& name, ByteView hint, bool uploads);

}  // namespace regrow
