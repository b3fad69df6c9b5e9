#pragma once

#include <boost/test/unit_test.hpp>

#include "archiver/actors/archiver.hpp"
#include "archiver/server/protocol.hpp"
#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {

// A reply that owns its bytes. Only the member of the reply's kind is set.
struct Answer {
  std::uint64_t id = 0;
  Status outcome;
  Lsn durable_lsn;
  Slice slice;
  Handover handover;
  Archives archives;
  History history;
  RangeNumbers page_ranges;
  Verified verified;

  explicit Answer(const Bytes& message) {
    Reply reply = decode_reply(message);
    REGROW_ASSERT(!reply.is_garbled);
    id = reply.id;
    if (const Error* error = reply.error()) outcome = Failure(*error);
    const auto take = [&]<class T>(T& member) { member = reply.take<T>().value_or(T()); };
    take(durable_lsn), take(archives), take(history), take(page_ranges), take(verified);
    if (const Result<SliceView> view = reply.take<SliceView>()) {
      slice = {view->lsns,        {view->blocks.begin(), view->blocks.end()},
               view->more,        Bytes(view->cursor),
               view->runs_probed, view->owner};
      if (view->is_log) slice.log_begin = view->log_lsn;
    }
    if (const Result<ArchivedState> state = reply.take<ArchivedState>()) {
      handover = {{state->unbroken_from, state->lsn},
                  {state->page_count, state->last_commit_us, {}, state->clock_us}};
      for (const auto& open : state->open_transactions)
        handover.state.open_transactions[open.first_lsn] = {open.undo_next, open.tables};
    }
  }
};

inline Bytes request(Request::Body body, Identity identity = kIdentity) {
  return encode_request({42, identity, std::move(body)});
}

inline Bytes lookup_request(Lookup lookup, bool urgent, Identity identity = kIdentity) {
  lookup.urgent = urgent;
  return request(std::move(lookup), identity);
}

// The daemon with its real actors, on simulated ports.
struct Served {
  explicit Served(std::uint64_t seed = 1, std::uint64_t run_size = 16 * kKiB) : world(seed) {
    log::set_level(log::Level::off);
    settings.archiver.address = "tcp://archiver:1";
    settings.archiver.dir = "/archive";
    settings.archiver.run_size = run_size;
    settings.archiver.merge = false;
    settings.archiver.scrub_rate = 0;
    must(machine.start(start, settings));
    must(call(request(Attach{})).outcome);
  }

  void restart() {
    machine.lose_power();
    must(machine.start(start, settings));
  }

  Answer call(Bytes body) { return Answer(must(world.call(settings.archiver.address, std::move(body)))); }
  std::vector<ArchiveStatus> status() { return call(request(StatusQuery{}, {})).archives; }

  // Sends them all at once, and gives the replies in the order of their arrival. If the daemon is paused
  // meanwhile, they also reach it at one moment.
  std::vector<Answer> call_all(const std::vector<Bytes>& bodies, Duration pause = {}) {
    std::vector<Packet> packets;
    const auto socket = must(world.network().connect(settings.archiver.address, sim::collect_into(packets)));
    std::vector<Packet> requests;
    requests.reserve(bodies.size());
    for (const Bytes& body : bodies) requests.push_back({{}, body});
    machine.pause(pause > Duration());
    socket->send(std::move(requests));
    if (pause > Duration()) world.run_for(pause);
    machine.pause(false);
    BOOST_REQUIRE(world.run_until([&] { return packets.size() == bodies.size(); }));
    std::vector<Answer> replies;
    replies.reserve(packets.size());
    for (const Packet& packet : packets) replies.emplace_back(packet.body);
    return replies;
  }

  Lsn check(const ModelLog& log, const Lookup& lookup, bool urgent, Identity identity = kIdentity) {
    const auto ask = [&](const Lookup& next) {
      Answer reply = call(lookup_request(next, urgent, identity));
      must(reply.outcome);
      return reply.slice;
    };
    return log.check_lookup(lookup, ask, identity.database);
  }

  std::size_t tail_files() { return machine.disk().files_under("/archive/tail").size(); }

  sim::World world;
  sim::Process& machine = world.add_process("archiver");
  Settings settings;
};

}  // namespace regrow::archiver
