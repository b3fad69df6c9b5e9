#include "cluster/cli/scratch_folder.hpp"

#include <csignal>
#include <cstdlib>

#include "cluster/cli/local_cluster.hpp"
#include "common/posix.hpp"

namespace regrow::cli {
namespace fs = std::filesystem;

Result<std::string> make_scratch_folder(std::string_view command, const std::string& wanted) {
  unset_setting_variables();
  std::error_code error;
  if (wanted.empty()) {
    std::string name = fs::temp_directory_path(error) / fmt::format("regrow-{}-XXXXXX", command);
    if (error)
      return fail(Errc::invalid_argument, "there is no folder for temporary files; give one with --dir");
    if (mkdtemp(name.data()) == nullptr) return posix::failure("create", name);
    return name;
  }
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
