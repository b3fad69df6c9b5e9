#include <boost/test/unit_test.hpp>

#include "archiver/actors/archiver.hpp"
#include "common/wire.hpp"
#include "schemas/archive.capnp.h"
#include "tests/unit/archiver/rig.hpp"

namespace regrow::archiver {
namespace {

using RequestBuilder = wire::ArchiveRequest::Builder;

struct Reply {
  std::uint64_t id = 0;
  Status outcome;
  Lsn durable_end;
  Slice slice;
  Handover handover;
  std::vector<ArchiveStatus> archives;
};

Handover read_handover(wire::Handover::Reader in) {
  Handover handover{{Lsn{in.getStartLsn()}, Lsn{in.getEndLsn()}}, {in.getPageCount(), in.getLastCommitUs()}};
  for (const auto open : in.getOpen()) {
    OpenTransaction& transaction = handover.state.open_transactions[Lsn{open.getFirstLsn()}];
    transaction.undo_next = {Lsn{open.getUndoNextLsn()}, PageId{open.getUndoNextPage()}};
    for (const std::uint32_t table : open.getTables()) transaction.tables.push_back(PageId{table});
  }
  return handover;
}

Reply decode_reply(const Bytes& body) {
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
      for (const auto block : slice.getBlocks()) reply.slice.extents.emplace_back(view_of(block));
    }
    if (in.isHandover()) reply.handover = read_handover(in.getHandover());
    if (!in.isStatus()) return reply;
    for (const auto status : in.getStatus()) {
      reply.archives.push_back({read_identity(status.getIdentity()), Lsn{status.getStartLsn()},
                                Lsn{status.getSortedLsn()}, Lsn{status.getDurableLsn()}, status.getRuns(),
                                status.getRunBytes()});
      for (const auto warning : status.getWarnings())
        reply.archives.back().warnings.emplace_back(view_of(warning));
    }
    return reply;
  }));
}

Bytes request(Identity identity, const std::function<void(RequestBuilder)>& fill) {
  return encode_message<wire::ArchiveRequest>([&](RequestBuilder out) {
    out.setId(42);
    write_identity(out.initIdentity(), identity);
    fill(out);
  });
}

Bytes attach_request(Identity identity = kIdentity) {
  return request(identity, [](RequestBuilder out) { out.initAttach(); });
}

Bytes append_request(const Append& append, Identity identity = kIdentity) {
  return request(identity, [&](RequestBuilder out) {
    auto fields = out.initAppend();
    fields.setLsn(append.lsn.value);
    fields.setRecords(as_data(append.records));
    fields.setChecksum(append.checksum);
  });
}

Bytes lookup_request(const Lookup& lookup, bool urgent, Identity identity = kIdentity) {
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
    must(machine.start(start, settings));
    must(call(attach_request()).outcome);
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

// Two databases send pipelined batches and look them up, through crashes. Gives the hash of all that
// happened.
std::uint64_t serve_two_databases(std::uint64_t seed) {
  Served served(seed);
  sim::Random random(seed);
  const ModelLog first(seed, 200 * kKiB);
  const ModelLog second(seed + 100, 200 * kKiB);
  std::map<DatabaseId, Lsn> ends;
  for (int round = 0; round < 30; ++round) {
    const bool is_first = random.one_in(2);
    const ModelLog& log = is_first ? first : second;
    const Identity identity = is_first ? kIdentity : Identity{DatabaseId{0xdef}, Epoch{3}};
    Lsn& end = ends[identity.database];
    BOOST_REQUIRE(served.call(attach_request(identity)).durable_end == end);
    std::vector<Bytes> batches;
    while (batches.size() < kMaxUnansweredUploads) {
      const Lsn from = std::exchange(end, log.group_end(end + random.below(6000)));
      batches.push_back(append_request(log.append_of({from, end}, identity.database), identity));
    }
    BOOST_REQUIRE(served.call_all(batches).back().durable_end == end);
    if (random.one_in(4)) {
      served.machine.lose_power();
      must(served.machine.start(start, served.settings));
    }
    const Lookup lookup = log.random_lookup(random);
    BOOST_REQUIRE(served.check(log, lookup, random.one_in(2), identity) ==
                  std::max(lookup.lsns.begin, std::min(lookup.lsns.end, end)));
  }
  BOOST_CHECK(served.world.run_until([&] { return served.tail_files() == 2; }));
  for (const ArchiveStatus& archive : served.status()) {
    BOOST_CHECK(archive.durable_end == ends.at(archive.identity.database));
    BOOST_CHECK(archive.runs > 3 && archive.run_bytes > 0 && archive.warnings.empty());
  }
  BOOST_CHECK(served.machine.stop());
  return served.world.trace_hash();
}

}  // namespace

BOOST_AUTO_TEST_SUITE(actors)

BOOST_AUTO_TEST_CASE(two_databases_are_served_through_crashes_and_a_seed_replays_exactly) {
  for (std::uint64_t seed = 1; seed <= 4; ++seed)
    BOOST_CHECK_EQUAL(serve_two_databases(seed), serve_two_databases(seed));
}

BOOST_AUTO_TEST_CASE(an_answer_of_many_slices_crosses_the_wire) {
  const ModelLog log(1, 5 * kMiB, {.image_one_in = 0, .max_redo_bytes = 4000});
  Served served(1, 3 * kMiB);
  must(served.call(append_request(log.append_of({{}, log.end()}))).outcome);
  BOOST_REQUIRE(served.world.run_until([&] { return served.tail_files() == 1; }));
  BOOST_CHECK(served.call(lookup_request(Rig::everything(), false)).slice.more);
  BOOST_CHECK(served.check(log, Rig::everything(), false) == log.end());
}

BOOST_AUTO_TEST_CASE(appends_wait_while_the_run_writer_is_behind) {
  const ModelLog log(1, 900 * kKiB);
  const Lsn most = log.group_end(Lsn{880 * kKiB});
  Served served;
  const std::vector<Reply> replies = served.call_all(
      {append_request(log.append_of({{}, most})), append_request(log.append_of({most, log.end()}))});
  BOOST_CHECK(replies.at(1).durable_end == log.end());
  std::size_t runs = 0;
  for (const std::string& path : served.machine.disk().files_under("/archive"))
    runs += path.ends_with(".run") ? 1 : 0;
  BOOST_CHECK_GE(runs, 50 - kMaxSealedWorkspaces);
}

BOOST_AUTO_TEST_CASE(with_no_space_for_runs_it_refuses_appends_serves_lookups_and_resumes) {
  const ModelLog log(1, 400 * kKiB);
  const Lsn most = log.group_end(Lsn{380 * kKiB});
  const Bytes rest = append_request(log.append_of({most, log.end()}));
  Served served;
  served.machine.disk().fail_under("/archive/" + database_name(kIdentity.database) + "-", Errc::no_space);
  must(served.call(append_request(log.append_of({{}, most}))).outcome);
  BOOST_CHECK(fails_with(served.call(rest).outcome, Errc::no_space));
  BOOST_CHECK_EQUAL(served.status().at(0).warnings.size(), 1U);
  BOOST_CHECK(served.check(log, Rig::everything(), true) == most);

  served.machine.disk().heal();
  served.world.run_for(2 * kRunRetryDelay);
  BOOST_CHECK(served.call(rest).durable_end == log.end());
  BOOST_CHECK(served.status().at(0).warnings.empty());
  BOOST_CHECK(served.check(log, Rig::everything(), true) == log.end());
}

BOOST_AUTO_TEST_CASE(a_full_background_queue_answers_busy_and_leaves_urgent_lookups_alone) {
  Served served;
  std::vector<Bytes> lookups(4 * kMaxQueuedBackgroundLookups, lookup_request(Rig::everything(), false));
  lookups.push_back(lookup_request({{}, {Lsn{7}, Lsn{7}}}, true));
  std::size_t busy = 0;
  std::size_t served_before_urgent = 0;
  bool urgent_served = false;
  for (const Reply& reply : served.call_all(lookups)) {
    busy += fails_with(reply.outcome, Errc::busy) ? 1 : 0;
    urgent_served = urgent_served || reply.slice.lsns.begin == Lsn{7};
    served_before_urgent += reply.outcome && !urgent_served ? 1 : 0;
  }
  BOOST_CHECK_GT(busy, 0U);
  BOOST_CHECK(urgent_served);
  BOOST_CHECK_LT(served_before_urgent, kMaxQueuedBackgroundLookups);
  BOOST_CHECK(served.call(lookups.front()).outcome.has_value());
}

BOOST_AUTO_TEST_CASE(wrong_identities_and_bad_messages_are_refused_and_change_nothing) {
  const ModelLog log(1, 4 * kKiB);
  Served served;
  const std::uint64_t operations = served.machine.disk().operations();
  const auto refused = [&](Bytes body, Errc code) {
    return fails_with(served.call(std::move(body)).outcome, code);
  };
  const Append append = log.append_of({{}, log.end()});

  const Identity other_epoch{kIdentity.database, Epoch{2}};
  BOOST_CHECK(refused(attach_request(other_epoch), Errc::wrong_identity));
  BOOST_CHECK(refused(append_request(append, other_epoch), Errc::wrong_identity));
  BOOST_CHECK(refused(lookup_request(Rig::everything(), true, other_epoch), Errc::wrong_identity));
  const Identity stranger{DatabaseId{5}, Epoch{1}};
  BOOST_CHECK(refused(append_request(append, stranger), Errc::not_found));
  BOOST_CHECK(refused(lookup_request(Rig::everything(), false, stranger), Errc::not_found));
  BOOST_CHECK(refused(attach_request({}), Errc::invalid_argument));
  BOOST_CHECK(refused(append_request({{}, Bytes(kMaxAppendBytes + 1, 'x')}), Errc::too_large));

  const Bytes whole = append_request(append);
  for (const Bytes& body :
       {Bytes("hello"), Bytes(64, '\xff'), whole.substr(0, 64), whole.substr(0, whole.size() - 8)}) {
    const Reply reply = served.call(body);
    BOOST_CHECK(reply.id == 0 && fails_with(reply.outcome, Errc::malformed));
  }
  BOOST_CHECK_EQUAL(served.machine.disk().operations(), operations);
  const Reply accepted = served.call(whole);
  BOOST_CHECK(accepted.id == 42 && accepted.durable_end == log.end());
}

// R11.
BOOST_AUTO_TEST_CASE(a_takeover_includes_what_was_acknowledged_and_refuses_the_appends_that_wait) {
  const ModelLog log(1, 900 * kKiB);
  const Lsn most = log.group_end(Lsn{880 * kKiB});
  const Identity next = Rig::in_epoch(2);
  const Append rest = log.append_of({most, log.end()});
  Served served;
  const std::vector<Reply> replies = served.call_all(
      {append_request(log.append_of({{}, most})), append_request(rest),
       request(next, [](RequestBuilder out) { out.initTakeOver().setClaim(5); }), append_request(rest)});
  BOOST_CHECK(replies.at(0).durable_end == most);
  BOOST_CHECK((replies.at(1).handover.lsns == LsnRange{{}, most}));
  BOOST_CHECK(replies.at(1).handover.state == log.state_at(most));
  BOOST_CHECK(fails_with(replies.at(2).outcome, Errc::wrong_identity));
  BOOST_CHECK(fails_with(replies.at(3).outcome, Errc::wrong_identity));

  BOOST_CHECK(fails_with(served.call(lookup_request(Rig::everything(), true)).outcome, Errc::wrong_identity));
  BOOST_CHECK(served.check(log, Rig::everything(), true, next) == most);
  BOOST_CHECK(served.call(append_request(rest, next)).durable_end == log.end());
  BOOST_CHECK(served.check(log, Rig::everything(), false, next) == log.end());
}

BOOST_AUTO_TEST_CASE(a_run_that_is_damaged_or_vanishes_moves_the_advertised_start) {
  const ModelLog log(1, 100 * kKiB, {.image_one_in = 0});
  Served served;
  sim::MemoryDisk& disk = served.machine.disk();
  must(served.call(append_request(log.append_of({{}, log.end()}))).outcome);
  BOOST_REQUIRE(served.world.run_until(
      [&] { return served.tail_files() == 1 && disk.files_under("/archive").size() >= 8; }));
  const std::vector<std::string> runs = disk.files_under("/archive");
  const auto start_is_after = [&](const std::string& run) {
    const Lsn start = served.status().at(0).start;
    return run.ends_with(fmt::format("-{:016x}.run", start.value)) &&
           served.check(log, Rig::everything(start), true) == log.end();
  };

  const Bytes sound = disk.contents(runs[1]);
  disk.overwrite(runs[1], 500, "damage");
  BOOST_CHECK(fails_with(served.call(lookup_request(Rig::everything(), true)).outcome, Errc::corrupt));
  BOOST_CHECK(start_is_after(runs[1]));
  served.machine.lose_power();
  must(served.machine.start(start, served.settings));
  BOOST_CHECK(start_is_after(runs[1]));
  BOOST_CHECK(mentions(served.status().at(0).warnings.at(0), "is missing or damaged"));

  disk.overwrite(runs[1], 0, sound);
  served.machine.kill();
  must(served.machine.start(start, served.settings));
  BOOST_CHECK(served.status().at(0).start == Lsn{});
  BOOST_CHECK(served.check(log, Rig::everything(), true) == log.end());

  disk.destroy(runs[3]);
  served.world.run_for(2 * kInspectionInterval);
  BOOST_CHECK(start_is_after(runs[3]));
}

BOOST_AUTO_TEST_CASE(an_idle_archiver_halts_when_its_folder_or_its_tail_is_wiped) {
  const ModelLog log(1, 4 * kKiB);
  for (const std::string& path : {std::string("/archive"), std::string("/archive/tail"),
                                  "/archive/tail/" + TailName{kIdentity.database, {}}.text()}) {
    Served served;
    must(served.call(append_request(log.append_of({{}, log.end()}))).outcome);
    served.machine.disk().destroy(path);
    BOOST_REQUIRE(
        served.world.run_until([&] { return !served.machine.is_running(); }, 2 * kInspectionInterval));
    BOOST_CHECK(mentions(served.machine.halt_reason().value().message, "has vanished"));
    must(served.machine.start(start, served.settings));
    BOOST_CHECK(served.call(attach_request()).durable_end == Lsn{});
    BOOST_CHECK(served.call(append_request(log.append_of({{}, log.end()}))).durable_end == log.end());
  }
}

BOOST_AUTO_TEST_SUITE_END()

}  // namespace regrow::archiver
