// The faults that strike during a standby's takeover. The standby's links watch for one of the takeover's
// three steps, and hold back its request or its answer, so that the fault lands exactly there.

#include "cluster/chaos/scene.hpp"
#include "common/peers/archive.hpp"
#include "common/peers/backup.hpp"

namespace regrow::chaos {
namespace {

struct TakeoverStep {
  const char* name;
  Role daemon;
  bool (*is_request)(const Bytes& message);
};

constexpr TakeoverStep kFenceStep{"fence", Role::backupd, [](const Bytes& message) {
                                    return backupd::decode_request(message).is<backupd::Fence>();
                                  }};
constexpr TakeoverStep kEndStep{"end", Role::archiver, [](const Bytes& message) {
                                  return archiver::decode_request(message).is<archiver::TakeOver>();
                                }};
constexpr TakeoverStep kOpenStep{"open", Role::backupd, [](const Bytes& message) {
                                   return backupd::decode_request(message).is<backupd::OpenEpoch>();
                                 }};

// Whether these bytes of a connection without keys hold the step's request. A frame of ZeroMQ is a byte of
// flags, its size in one byte or eight, and its body. A request that is split between two reads is missed,
// but the steps' requests are far too small for that.
bool has_request(const TakeoverStep& step, ByteView bytes) {
  constexpr char kLongSize = 2;
  while (!bytes.empty()) {
    const std::size_t header = (bytes.front() & kLongSize) != 0 ? 9 : 2;
    if (bytes.size() < header) return false;
    std::uint64_t size = 0;
    for (const char digit : bytes.substr(1, header - 1)) size = size << 8 | static_cast<std::uint8_t>(digit);
    if (size > bytes.size() - header) return false;
    if (step.is_request(Bytes(bytes.substr(header, size)))) return true;
    bytes.remove_prefix(header + size);
  }
  return false;
}

void hold_at(const TakeoverStep& step, bench::LinkValve& link, Cut cut) {
  link.cut_at([step](ByteView bytes) { return has_request(step, bytes); }, cut);
}

// Role::node as the victim means the taker.
Result<std::string> kill_during_takeover(Scene& scene, const TakeoverStep& step, Role victim) {
  const bool holds_request = scene.random() % 2 == 0;
  const bool loses_disks = scene.random() % 2 == 0;
  bench::LinkValve& link = scene.link(step.daemon);
  hold_at(step, link, holds_request ? Cut::requests : Cut::answers);
  REGROW_TRY(scene.kill_node(loses_disks));
  REGROW_TRY(scene.cluster.await_event("the takeover reaches its step", [&] { return link.is_holding(); }));

  REGROW_TRY(victim == Role::node ? scene.cluster.kill_standby(kStandbyName) : scene.cluster.kill(victim));
  if (victim != Role::node) link.set_cut(Cut::none);
  // The first node comes back too. With its log, it may call off a takeover that has not ended its epoch.
  REGROW_TRY(scene.cluster.restart());
  REGROW_TRY(scene.cluster.await_commits());
  // A dead taker's request arrives only now, when another node has gone on.
  link.set_cut(Cut::none);
  REGROW_LET(after, scene.await_readiness());
  return fmt::format("its {} held, the node's log {}; {} serves epoch {}, after {}",
                     holds_request ? "request" : "answer", loses_disks ? "lost" : "kept", after.name,
                     after.identity.epoch.value, scene.before.identity.epoch.value);
}

// Both standbys see the lease lapse, and their fences then reach backupd together.
Result<std::string> race_for_takeover(Scene& scene) {
  constexpr const char* kRivalName = "c";
  REGROW_TRY(scene.add_standby_behind_links(kRivalName));
  REGROW_TRY(scene.await_readiness());
  const std::array links{&scene.link(Role::backupd), &scene.link(Role::backupd, kRivalName)};
  for (bench::LinkValve* link : links) hold_at(kFenceStep, *link, Cut::requests);
  REGROW_TRY(scene.kill_node(false));
  REGROW_TRY(scene.cluster.await_event("both standbys try to take over",
                                       [&] { return links[0]->is_holding() && links[1]->is_holding(); }));
  for (bench::LinkValve* link : links) link->set_cut(Cut::none);
  REGROW_LET(remark, scene.await_takeover());
  REGROW_TRY(scene.cluster.restart());
  return remark;
}

}  // namespace

void add_takeover_faults(std::vector<FaultKind>& kinds) {
  const auto add = [&kinds](std::string name, Strike strike) {
    kinds.push_back(fault_with_standby(std::move(name), FaultKind::Clients::may_fail,
                                       Wiring::standby_behind_links, std::move(strike)));
  };
  add("takeover-race", race_for_takeover);
  for (const TakeoverStep& step : {kFenceStep, kEndStep, kOpenStep}) {
    for (const Role victim : {Role::node, Role::archiver, Role::backupd}) {
      add(fmt::format("takeover-{}-kill-{}", step.name,
                      victim == Role::node ? "taker" : cli::short_name(victim)),
          [step, victim](Scene& scene) { return kill_during_takeover(scene, step, victim); });
    }
  }
}

}  // namespace regrow::chaos
