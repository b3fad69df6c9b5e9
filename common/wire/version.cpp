#include "common/wire/version.hpp"

#include "common/format/file_header.hpp"

namespace regrow {

std::string version_text(std::string_view program) {
  return fmt::format("{} {}\nstorage format {}\nwire protocol {}", program, REGROW_VERSION, kFormatVersion,
                     kProtocolVersion);
}

}  // namespace regrow
