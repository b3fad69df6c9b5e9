#pragma once

#include "backupd/actors/backupd.hpp"
#include "common/sim/world.hpp"
#include "tests/unit/backupd/storage.hpp"

namespace regrow::backupd {

// A reply that owns its bytes. Only the members of the reply's kind are set.
struct Answer : Listing {
  Images images;
  Verified verified;
};

Result<Answer> answer_of(Reply reply);

// The daemon, started in a simulated world, and spoken to through the wire alone.
struct Served {
  explicit Served(std::uint64_t seed = 1);

  Status start() { return process.start(backupd::start, settings); }
  void restart();

  Result<Answer> call(Identity identity, Request::Body body);
  // Lets all the requests reach the daemon at one moment. The answers are in the order of the requests.
  std::vector<Result<Answer>> call_at_once(std::vector<Request> requests);

  // Attaches the first database, as its node does twice a second.
  Answer attach() { return must(call(kFirst, Attach{})); }
  // Whether the answer to an attach has a warning that contains this text.
  bool warns(std::string_view part = {});
  Result<Answer> upload(const Model& model);
  std::vector<BackupInfo> list(Identity identity) { return must(call(identity, ListBackups{})).backups; }
  bool holds(std::uint64_t id, const Model& model);

  sim::World world;
  sim::Process& process;
  Settings settings;
};

// The same, with the first database attached, so that it has the empty backup 1.
struct Attached : Served {
  Attached() { attach(); }
};

}  // namespace regrow::backupd
