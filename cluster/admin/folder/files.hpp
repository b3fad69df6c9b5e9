#pragma once

#include <sys/stat.h>
#include <filesystem>
#include <string>
#include <vector>

// Calls on files for which a failure is no error: it reads as "nothing there".
namespace regrow::cli {

bool is_present(const std::filesystem::path& path);
// False if the path cannot be looked at, as in another user's folder. So it is not the opposite of
// is_present.
bool is_missing(const std::filesystem::path& path);
// All of a file from `offset` on.
std::string read_text_file(const std::filesystem::path& file, std::uintmax_t offset = 0);
std::vector<std::filesystem::path> entries_of(const std::filesystem::path& folder);
// Removes a file or an empty folder, and says whether it has.
bool try_remove(const std::filesystem::path& path);
// The absolute path without links, as far as the path exists.
std::filesystem::path real_path(const std::filesystem::path& path);

// Looks only at the two names, so both must be real paths.
bool lies_in(const std::filesystem::path& path, const std::filesystem::path& folder);

// While it lives, the files and folders that this process makes are for its user alone.
class PrivateFiles {
 public:
  PrivateFiles() = default;
  PrivateFiles(const PrivateFiles&) = delete;
  PrivateFiles& operator=(const PrivateFiles&) = delete;
  ~PrivateFiles() { ::umask(before_); }

 private:
  mode_t before_ = ::umask(S_IRWXG | S_IRWXO);
};

}  // namespace regrow::cli
