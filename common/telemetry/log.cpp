#include "common/telemetry/log.hpp"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <array>
#include <memory>
#include <nlohmann/json.hpp>

#include "common/base/error.hpp"

namespace regrow::log {
namespace {

spdlog::level::level_enum to_spdlog(Level level) {
  constexpr std::array kInOrderOfLevel{spdlog::level::info, spdlog::level::warn, spdlog::level::err,
                                       spdlog::level::off};
  return kInOrderOfLevel.at(static_cast<std::size_t>(level));
}

bool is_json = false;

// Never destroyed, since a thread may log while the process exits. Its sink flushes each line.
spdlog::logger& logger() {
  static spdlog::logger* const instance = [] {
    auto* made = new spdlog::logger("regrow", std::make_shared<spdlog::sinks::stderr_sink_mt>());
    made->set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l: %v", spdlog::pattern_time_type::utc);
    return made;
  }();
  return *instance;
}

}  // namespace

void set_level(Level lowest) { logger().set_level(to_spdlog(lowest)); }

void use_json(std::string_view program) {
  is_json = true;
  logger().set_pattern(
      fmt::format(R"({{"time":"%Y-%m-%dT%H:%M:%S.%eZ","level":"%l","program":"{}","message":%v}})", program),
      spdlog::pattern_time_type::utc);
}

void write(Level level, std::string_view text) {
  if (!logger().should_log(to_spdlog(level))) return;
  // Paths and peers' messages need not be UTF-8.
  const std::string line =
      is_json ? nlohmann::json(text).dump(-1, ' ', false, nlohmann::json::error_handler_t::replace)
              : one_line(text);
  logger().log(to_spdlog(level), spdlog::string_view_t(line.data(), line.size()));
}

}  // namespace regrow::log
