#include <boost/test/tree/observer.hpp>
#include <boost/test/unit_test.hpp>
#include <iostream>

namespace {

// What CTest takes for a skipped test.
constexpr int kSkipped = 77;

// Boost.Test takes a test whose precondition fails for a success, and by default does not mention it.
struct SkipWatcher : boost::unit_test::test_observer {
  using test_observer::test_unit_skipped;

  // After Boost 1.74's own observer of the start, whose flag is read uninitialised if another comes first.
  int priority() override { return 1; }

  void test_unit_skipped(const boost::unit_test::test_unit& unit,
                         boost::unit_test::const_string reason) override {
    // The tests that --run_test leaves out come here too.
    if (!unit.is_enabled()) return;
    has_skipped = true;
    std::cerr << "Skipped " << unit.full_name() << ": " << reason << '\n';
  }

  bool has_skipped = false;
};

}  // namespace

int main(int argc, char** argv) {
  static SkipWatcher watcher;
  const auto begin = [] {
    boost::unit_test::framework::register_observer(watcher);
    return true;
  };
  const int status = boost::unit_test::unit_test_main(begin, argc, argv);
  return status == 0 && watcher.has_skipped ? kSkipped : status;
}
