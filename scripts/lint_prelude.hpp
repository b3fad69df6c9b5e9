#pragma once

// What clang-tidy reads, precompiled, before each source. Every source pays for all that is here, so
// libraries that only some of them use stay out.
#include <fmt/format.h>
#include <kj/string.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <deque>
#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <thread>
#include <tl/expected.hpp>
#include <unordered_map>
#include <variant>
#include <vector>

// Cap'n Proto 0.9 counts on C++20 to reverse its operators, which newer compilers refuse where there is also
// a !=.
namespace kj {
bool operator==(const char* left, const StringPtr& right);
bool operator!=(const char* left, const StringPtr& right);
}  // namespace kj
