#include "cluster/admin/scratch/data_loss.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <random>

#include "common/base/posix.hpp"

namespace regrow::cli {
namespace {

Status overwrite(const std::string& file) {
  REGROW_LET(descriptor, posix::open(file, O_WRONLY));
  const off_t size = lseek(descriptor.get(), 0, SEEK_END);
  if (size < 0) return posix::failure("measure", file);

  std::mt19937_64 random(size);
  Bytes noise;
  while (noise.size() < kMiB) append_fixed(noise, random());
  for (off_t offset = 0; offset < size; offset += kMiB) {
    REGROW_TRY(posix::write_all(descriptor, file, offset, ByteView(noise).substr(0, size - offset)));
  }
  return {};
}

}  // namespace

Status destroy_file(const std::string& file, Loss loss) {
  if (loss == Loss::overwrite) return overwrite(file);
  const int failed = loss == Loss::remove ? unlink(file.c_str()) : ::truncate(file.c_str(), 0);
  if (failed != 0) return posix::failure("destroy", file);
  return {};
}

}  // namespace regrow::cli
