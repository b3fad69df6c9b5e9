#pragma once

#include <string>
#include <variant>
#include <vector>

#include "common/base/ids.hpp"
#include "common/format/commit_effect.hpp"

// A database's past. schemas/common.capnp and archive.capnp say what each field means.
namespace regrow::client {

struct Point {
  struct End {};
  struct Time {
    std::uint64_t unix_us = 0;
  };
  struct Mark {
    std::string name;
  };

  std::variant<End, Lsn, Time, Mark> where;
};

struct HistoryQuery {
  Lsn before = Lsn::max();
  std::uint64_t since_us = 0;
  std::uint64_t until_us = UINT64_MAX;
  std::string table;
  std::uint64_t min_bytes = 0;
  bool marks_only = false;
  std::uint32_t limit = 1000;
};

// A commit or a mark.
struct Event {
  bool is_commit() const { return mark.empty(); }

  Lsn before;
  Lsn after;
  std::uint64_t unix_us = 0;
  std::string mark;
  std::vector<std::string> tables;
  std::uint64_t bytes_written = 0;
  CommitEffect effect;
};

struct History {
  std::vector<Event> events;  // Newest first.
  Lsn next;                   // Where the next query goes on, or 0.
};

}  // namespace regrow::client
