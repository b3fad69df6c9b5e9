#pragma once

#include <sys/stat.h>

namespace regrow::cli {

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
