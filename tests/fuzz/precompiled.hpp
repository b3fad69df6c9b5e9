#pragma once

// Parsing these takes most of the time that a decoder takes to compile.
#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <variant>
#include <vector>

#include "common/wire/wire.hpp"
