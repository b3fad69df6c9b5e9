#pragma once

#include <boost/test/unit_test.hpp>

#include "archiver/actors/archiver.hpp"
#include "archiver/archive/protocol.hpp"
#include "common/wire/wire.hpp"
#include "schemas/archive.capnp.h"
#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {

using RequestBuilder = wire::ArchiveRequest::Builder;

struct Reply {
  std::uint64_t id = 0;
  Status outcome;
  Lsn durable_end;
  Slice slice;
  Handover handover;
  std::vector<ArchiveStatus> archives;
  History history;
  std::vector<std::uint32_t> page_ranges;
  Verified verified;
};

inline Handover read_handover(wire::Handover::Reader in) {
  Handover handover{{Lsn{in.getStartLsn()}, Lsn{in.getEndLsn()}},
                    {in.getPageCount(), in.getLastCommitUs(), {}, in.getClockUs()}};
  for (const auto open : in.getOpen()) {
    OpenTransaction& transaction = handover.state.open_transactions[Lsn{open.getFirstLsn()}];
    transaction.undo_next = {Lsn{open.getUndoNextLsn()}, PageId{open.getUndoNextPage()}};
    for (const std::uint32_t table : open.getTables()) transaction.tables.push_back(PageId{table});
  }
  return handover;
}

inline History read_history(wire::History::Reader in) {
  History history{{}, Lsn{in.getNextLsn()}};
  for (const auto event : in.getEvents()) {
    history.events.push_back({Lsn{event.getLsn()},
                              Lsn{event.getEndLsn()},
                              event.getUnixUs(),
                              std::string(view_of(event.getMark())),
                              {},
                              event.getBytesWritten()});
    for (const auto table : event.getTables()) history.events.back().tables.emplace_back(view_of(table));
  }
  return history;
}

inline Verified read_verified(wire::Verified::Reader in) {
  Verified verified{in.getFiles(), in.getBytes(), in.getTotalBytes(), {}, Bytes(view_of(in.getCursor()))};
  for (const auto problem : in.getProblems()) verified.problems.emplace_back(view_of(problem));
  return verified;
}

inline Reply decode_reply(const Bytes& body) {
  return must(decode_message<wire::ArchiveReply>(body, [](wire::ArchiveReply::Reader in) -> Result<Reply> {
    Reply reply{in.getId()};
    if (in.isError()) reply.outcome = Failure(read_error(in.getError()));
    if (in.isDurableLsn()) reply.durable_end = Lsn{in.getDurableLsn()};
    if (in.isSlice()) {
      const auto slice = in.getSlice();
      reply.slice = {{Lsn{slice.getFromLsn()}, Lsn{slice.getToLsn()}},
                     {},
                     slice.getMore(),
                     Bytes(view_of(slice.getCursor()))};
      reply.slice.owner = DatabaseId{slice.getOwner()};
      for (const auto block : slice.getBlocks()) reply.slice.extents.emplace_back(view_of(block));
    }
    if (in.isHandover()) reply.handover = read_handover(in.getHandover());
    if (in.isHistory()) reply.history = read_history(in.getHistory());
    if (in.isVerified()) reply.verified = read_verified(in.getVerified());
    if (in.isPageRanges()) {
      for (const std::uint32_t number : in.getPageRanges()) reply.page_ranges.push_back(number);
    }
    if (!in.isStatus()) return reply;
    for (const auto status : in.getStatus()) {
      reply.archives.push_back({read_identity(status.getIdentity()), Lsn{status.getStartLsn()},
                                Lsn{status.getSortedLsn()}, Lsn{status.getDurableLsn()}, status.getRuns(),
                                status.getRunBytes()});
      reply.archives.back().origin = read_origin(status.getOrigin());
      for (const auto lsns : status.getStretches())
        reply.archives.back().stretches.push_back({Lsn{lsns.getFromLsn()}, Lsn{lsns.getToLsn()}});
      for (const auto warning : status.getWarnings())
        reply.archives.back().warnings.emplace_back(view_of(warning));
    }
    return reply;
  }));
}

inline Bytes request(Identity identity, const std::function<void(RequestBuilder)>& fill) {
  return encode_message<wire::ArchiveRequest>([&](RequestBuilder out) {
    out.setId(42);
    write_identity(out.initIdentity(), identity);
    fill(out);
  });
}

inline Bytes attach_request(Identity identity = kIdentity) {
  return request(identity, [](RequestBuilder out) { out.initAttach(); });
}

inline Bytes append_request(const Append& append, Identity identity = kIdentity) {
  return request(identity, [&](RequestBuilder out) {
    auto fields = out.initAppend();
    fields.setLsn(append.lsn.value);
    fields.setRecords(as_data(append.records));
    fields.setChecksum(append.checksum);
  });
}

inline Bytes lookup_request(const Lookup& lookup, bool urgent, Identity identity = kIdentity) {
  return request(identity, [&](RequestBuilder out) {
    auto fields = out.initLookup();
    fields.setFirstPage(lookup.pages.begin.value);
    fields.setEndPage(lookup.pages.end.value);
    fields.setFromLsn(lookup.lsns.begin.value);
    fields.setToLsn(lookup.lsns.end.value);
    fields.setCursor(as_data(lookup.cursor));
    fields.setUrgent(urgent);
  });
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
    must(call(attach_request()).outcome);
  }

  void restart() {
    machine.lose_power();
    must(machine.start(start, settings));
  }

  Reply call(Bytes body) {
    return decode_reply(must(world.call(settings.archiver.address, std::move(body))));
  }
  std::vector<ArchiveStatus> status() {
    return call(request({}, [](RequestBuilder out) { out.setStatus(); })).archives;
  }

  // Sends them all at once, and gives the replies in the order of their arrival.
  std::vector<Reply> call_all(const std::vector<Bytes>& bodies) {
    std::vector<Packet> packets;
    const auto socket = must(world.network().connect(settings.archiver.address, sim::collect_into(packets)));
    std::vector<Packet> requests;
    requests.reserve(bodies.size());
    for (const Bytes& body : bodies) requests.push_back({{}, body});
    socket->send(std::move(requests));
    BOOST_REQUIRE(world.run_until([&] { return packets.size() == bodies.size(); }));
    std::vector<Reply> replies;
    replies.reserve(packets.size());
    for (const Packet& packet : packets) replies.push_back(decode_reply(packet.body));
    return replies;
  }

  Lsn check(const ModelLog& log, const Lookup& lookup, bool urgent, Identity identity = kIdentity) {
    const auto ask = [&](const Lookup& next) {
      Reply reply = call(lookup_request(next, urgent, identity));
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
