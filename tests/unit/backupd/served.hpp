#pragma once

#include "backupd/actors/backupd.hpp"
#include "common/sim/world.hpp"
#include "tests/unit/backupd/storage.hpp"

namespace regrow::backupd {

struct Listed {
  Identity identity;
  std::uint64_t id = 0;
  std::int64_t unix_ms = 0;
  std::uint32_t page_count = 0;
  Lsn min_lsn;
  Lsn end_lsn;
  std::uint64_t stored_bytes = 0;
  friend bool operator==(const Listed&, const Listed&) = default;
};

// Empty for `done`.
struct Answer {
  std::vector<Listed> backups;
  Images images;
  bool is_newest_unusable = false;
  std::vector<std::string> texts;  // Warnings, or problems.
  Bytes cursor;
};

struct Reply {
  std::uint64_t id = 0;
  Result<Answer> answer;
};

Bytes encode_request(const Request& request);
Reply decode_reply(const Bytes& body);

// The daemon, started in a simulated world, and spoken to through the wire alone.
struct Served {
  explicit Served(std::uint64_t seed = 1);

  Status start() { return process.start(backupd::start, settings); }
  void restart();

  Result<Answer> call(Identity identity, decltype(Request::body) body);
  // Lets all the requests reach the daemon at one moment. The answers are in the order of the requests.
  std::vector<Result<Answer>> call_at_once(std::vector<Request> requests);

  Result<Answer> upload(const Model& model);
  std::vector<Listed> list(Identity identity) { return must(call(identity, ListBackups{})).backups; }
  bool holds(std::uint64_t id, const Model& model);

  sim::World world;
  sim::Process& process;
  Settings settings;
};

}  // namespace regrow::backupd
