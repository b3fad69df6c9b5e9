#pragma once

#include <fmt/format.h>

#include <optional>
#include <string>

#include "common/wire/access.hpp"

namespace regrow::node {

// What a node tells its next run, when it ends all its actors at once and starts anew in the same process.
// The note is not durable, and nothing rests on it but speed and the choice of a folder.
struct RelaunchNote {
  enum class Cause : char {
    replaced = 'r',     // A daemon has refused the node's epoch.
    log_failed = 'f',   // The log's disk has failed, or hangs.
    log_is_back = 'b',  // That disk works again, and no node has taken over meanwhile.
  };

  std::string encode() const {
    return fmt::format("{}{}{}", static_cast<char>(cause), format_database_id(database), log_folder);
  }

  static std::optional<RelaunchNote> decode(std::string_view text) {
    constexpr std::size_t kIdDigits = 16;
    if (text.size() <= 1 + kIdDigits) return std::nullopt;
    const Result<DatabaseId> database = parse_database_id(text.substr(1, kIdDigits));
    if (!database) return std::nullopt;
    return RelaunchNote{static_cast<Cause>(text[0]), *database, std::string(text.substr(1 + kIdDigits))};
  }

  Cause cause = Cause::replaced;
  DatabaseId database;
  std::string log_folder;
};

}  // namespace regrow::node
