#include "common/config/memory_limits.hpp"

#include <boost/test/unit_test.hpp>
#include <filesystem>
#include <fstream>

#include "tests/unit/ports/sides.hpp"

namespace regrow::test {
namespace {

struct CgroupFiles {
  void write(const std::string& path, const std::string& text) const {
    std::filesystem::create_directories(std::filesystem::path(root.path() + path).parent_path());
    std::ofstream(root.path() + path) << text << '\n';
  }
  std::uint64_t limit() const { return cgroup_memory_limit(root.path()).value_or(0); }

  ScratchFolder root;
};

}  // namespace

BOOST_FIXTURE_TEST_SUITE(memory_limits, CgroupFiles)

BOOST_AUTO_TEST_CASE(the_lowest_limit_above_a_group_of_version_2_counts) {
  write("/proc/self/cgroup", "0::/system.slice/regrow.service");
  write("/proc/self/mountinfo", "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw");
  write("/sys/fs/cgroup/system.slice/regrow.service/memory.max", "max");
  BOOST_TEST(limit() == 0U);
  write("/sys/fs/cgroup/system.slice/memory.max", "3000");
  BOOST_TEST(limit() == 3000U);
  write("/sys/fs/cgroup/system.slice/regrow.service/memory.high", "2000");
  BOOST_TEST(limit() == 2000U);
}

BOOST_AUTO_TEST_CASE(a_container_finds_its_group_of_version_1_at_the_mount_point) {
  write("/proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/docker/abc\n0::/");
  write("/proc/self/mountinfo",
        "31 24 0:27 /other /sys/fs/cgroup/cpu ro - cgroup cgroup rw,cpu,cpuacct\n"
        "32 24 0:28 /docker/abc /sys/fs/cgroup/memory ro master:9 - cgroup cgroup rw,memory");
  write("/sys/fs/cgroup/memory/memory.limit_in_bytes", "4000");
  BOOST_TEST(limit() == 4000U);
}

BOOST_AUTO_TEST_CASE(the_default_pool_fits_and_a_larger_one_is_named) {
  BOOST_TEST(default_buffer_pool({{64 * kGiB}}) == kGiB);
  BOOST_TEST(default_buffer_pool({{512 * kMiB}}) == 128 * kMiB);
  for (std::uint64_t bytes = 256 * kMiB; bytes < 2 * kGiB; bytes += 16 * kMiB) {
    const MemoryLimit limit{bytes, "the limit"};
    for (const MemoryLimits& limits : {MemoryLimits{limit}, MemoryLimits{{64 * kGiB}, limit}}) {
      must(check_daemon_fits(limits));
      must(check_buffer_pool(limits, default_buffer_pool(limits)));
      BOOST_TEST(mentions(check_buffer_pool(limits, bytes), "the limit is"));
    }
  }
  BOOST_TEST(mentions(check_daemon_fits({{16 * kMiB, "the limit"}}), "the limit is 16MiB"));
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::test
