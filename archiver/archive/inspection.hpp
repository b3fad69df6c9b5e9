#pragma once

#include "archiver/archive/archive.hpp"

namespace regrow::archiver {

// Looks for the archives' files by name, since memory and open files would hide their loss. Gives the runs
// that are newly missing. Fails if the folder, a control file or a tail file is gone: only start-up can work
// out what is left then.
Result<std::vector<RunInfo>> inspect(const ArchiveFolder& folder, const std::vector<Inventory>& archives);

}  // namespace regrow::archiver
