#include "cluster/admin/scratch/scratch_folder.hpp"

#include <csignal>
#include <cstdlib>

#include "cluster/admin/daemons/local_cluster.hpp"
#include "cluster/admin/scratch/cleanup_guard.hpp"
#include "common/base/posix.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;

Result<std::string> make_temporary_folder(std::string_view command, const std::string& parent) {
  std::error_code error;
  const fs::path place = parent.empty() ? fs::temp_directory_path(error) : fs::path(parent);
  if (error) return fail(Errc::invalid_argument, "there is no folder for temporary files; set TMPDIR to one");
  sweep_orphans(place);
  std::string name = place / fmt::format("regrow-{}-XXXXXX", command);
  if (mkdtemp(name.data()) == nullptr) return posix::failure("create", name);
  return name;
}

Result<std::string> make_scratch_folder(std::string_view command, const std::string& wanted) {
  unset_setting_variables();
  if (wanted.empty()) return make_temporary_folder(command);
  std::error_code error;
  if (fs::exists(wanted, error)) {
    return fail(Errc::invalid_argument, "{} exists; `regrow {}` destroys data, so give --dir a new name",
                wanted, command);
  }
  if (!fs::create_directories(wanted, error)) return posix::failure("create", wanted, error.value());
  return wanted;
}

Status discard_cluster(const ClusterPaths& paths) {
  if (paths.require_cluster()) REGROW_TRY(stop_cluster(paths, SIGKILL));
  std::error_code error;
  fs::remove_all(paths.folder(), error);
  if (error) return posix::failure("remove", paths.location(), error.value());
  return {};
}

}  // namespace regrow::cli
