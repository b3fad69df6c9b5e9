#include <fcntl.h>
#include <unistd.h>

#include <boost/test/unit_test.hpp>
#include <filesystem>
#include <thread>

#include "common/base/posix.hpp"
#include "common/io/posix_disk.hpp"
#include "tests/support/results.hpp"

namespace regrow {
namespace {

namespace fs = std::filesystem;
using test::must;

struct LargeFile {
  LargeFile() {
    BOOST_REQUIRE(::mkdtemp(folder.data()) != nullptr);
    must(must(disk->open(path(), {.create = true}))->write(0, Bytes(kBytes, 'x')));
  }
  LargeFile(const LargeFile&) = delete;
  LargeFile& operator=(const LargeFile&) = delete;
  ~LargeFile() { fs::remove_all(folder); }

  std::string path() const { return folder + "/large"; }

  void await_open_count(std::size_t most) const {
    for (;; std::this_thread::yield()) {
      std::size_t count = 0;
      for (const fs::directory_entry& entry : fs::directory_iterator("/proc/self/fd")) {
        std::error_code closed;
        count += fs::read_symlink(entry, closed).string().starts_with(folder) ? 1 : 0;
      }
      if (count <= most) return;
    }
  }

  static constexpr std::size_t kBytes = 16 * kMiB;
  std::unique_ptr<Disk> disk = make_posix_disk();
  std::string folder = fs::canonical(fs::temp_directory_path()) / "regrow-XXXXXX";
};

BOOST_FIXTURE_TEST_SUITE(gradual_free, LargeFile)

BOOST_AUTO_TEST_CASE(a_removed_file_loses_its_name_at_once_and_is_let_go) {
  must(disk->remove(path()));
  BOOST_TEST(!fs::exists(path()));
  await_open_count(0);
}

BOOST_AUTO_TEST_CASE(a_file_with_another_name_keeps_its_bytes) {
  fs::create_hard_link(path(), folder + "/twin");
  must(disk->remove(path()));
  await_open_count(0);
  BOOST_TEST(fs::file_size(folder + "/twin") == kBytes);
}

BOOST_AUTO_TEST_CASE(a_file_that_another_has_open_keeps_its_bytes) {
  const posix::Descriptor reader = must(posix::open(path(), O_RDONLY));
  must(disk->remove(path()));
  await_open_count(1);
  BOOST_TEST(::lseek(reader.get(), 0, SEEK_END) == static_cast<off_t>(kBytes));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace
}  // namespace regrow
