#define BOOST_TEST_MODULE regrow
#include <boost/test/unit_test.hpp>
