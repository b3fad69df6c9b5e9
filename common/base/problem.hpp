#pragma once

#include <cstdint>
#include <string>

namespace regrow {

// Something that is wrong now, for an operator. As Problem in schemas/admin.capnp.
struct Problem {
  enum class Kind : std::uint8_t { other, archiver_silent, backupd_silent, shared_disk };

  // The problem as a line of a status's warnings.
  std::string warning() const { return fix.empty() ? what : what + "; " + fix; }

  std::string what;
  std::string clients;  // How it affects clients. Empty if it does not.
  std::string fix;      // Empty if `what` gives the next step, or if none is needed.
  bool stops_service = false;
  Kind kind = Kind::other;
};

}  // namespace regrow
