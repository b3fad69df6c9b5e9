#include "common/wire/wire.hpp"
#include "schemas/backup.capnp.h"
#include "tests/sim/faults/faults.hpp"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;

// What `read` makes of the answer. An error is a violation, and silence gives false.
template <class Fill, class Read>
bool ask_backupd(Stage& stage, Identity identity, Fill fill, Read read) {
  Bytes request = encode_message<wire::BackupRequest>([&](wire::BackupRequest::Builder out) {
    out.setId(1);
    write_identity(out.initIdentity(), identity);
    fill(out);
  });
  const Result<Bytes> reply = stage.cluster.exchange(stage.cluster.backupd(), std::move(request), 500ms);
  if (!reply) return false;
  const Result<bool> answer =
      decode_message<wire::BackupReply>(*reply, [&](wire::BackupReply::Reader in) -> Result<bool> {
        if (in.isError()) return Failure(read_error(in.getError()));
        return read(in);
      });
  stage.journal.require(answer.has_value(), "backupd refuses: {}", answer ? "" : answer.error().message);
  return *answer;
}

void repeat_until(Stage& stage, std::string_view what, const std::function<bool()>& attempt) {
  const Instant deadline = stage.cluster.world().now() + Cluster::kPatience;
  for (Duration pause = 10ms; !attempt(); pause = std::min<Duration>(2 * pause, 500ms)) {
    stage.journal.require(stage.cluster.world().now() < deadline, "{} never came", what);
    stage.cluster.run_for(pause);
  }
}

}  // namespace

void roll_forward_on_request(Stage& stage) {
  stage.run_load(40);
  const NodeStatus before = stage.node_status();
  repeat_until(stage, "the roll-forward", [&] {
    return ask_backupd(
        stage, before.identity, [&](auto request) { request.initRollForward().setLsn(before.durable.value); },
        [](auto reply) { return reply.getRollForward().isBackup(); });
  });
  stage.journal.mark(Mark::roll_requested);
  stage.run_load(10);
  restore_lost_data_file(stage, "a restore from a backup that was rolled forward");
}

// Rot in the newest image must not outlast a verification, so the data file can be lost afterwards.
void heal_rotten_backup(Stage& stage) {
  const Identity identity = stage.node_status().identity;
  MemoryDisk& disk = stage.cluster.backupd().disk();
  std::vector<std::string> images = disk.files_under("/");
  std::erase_if(images, [](const std::string& path) { return !path.ends_with(".img"); });
  BucketService& bucket = stage.cluster.bucket();
  if (stage.cluster.has_bucket()) images = bucket.keys_named(".img");
  BackupWatcher watcher(stage.cluster);
  if (images.empty() || !watcher.is_in_use(images.back())) return;
  std::string name = images.back().substr(images.back().rfind('/') + 1);
  Bytes sound;
  if (stage.cluster.has_bucket()) {
    sound = bucket.objects().at(images.back());
    bucket.objects().at(images.back()).back() ^= 1;
    name.erase(0, name.find('-') + 1);
  } else {
    flip_bit(stage, disk, images.back(), disk.find(images.back())->contents().size() - 1);
  }

  Bytes cursor;
  bool is_named = false;
  repeat_until(stage, "the end of a verification", [&] {
    return ask_backupd(
        stage, identity, [&](auto request) { request.setVerify(as_data(cursor)); },
        [&](auto reply) {
          for (const auto problem : reply.getVerified().getProblems())
            is_named |= view_of(problem).starts_with(name);
          cursor = view_of(reply.getVerified().getCursor());
          return cursor.empty();
        });
  });
  stage.hold(1200ms);
  if (stage.cluster.has_bucket() && !is_named) stage.settle();
  // It may have been retired meanwhile.
  stage.journal.require(
      is_named || !watcher.is_in_use(images.back()) || stage.cluster.backupd().has_met_error(),
      "verify does not name {}, which has rotted", name);
  if (!is_named) return;
  stage.settle();
  stage.journal.mark(Mark::rotten_backup_healed, name);
  restore_lost_data_file(stage, "a restore after a backup has rotted");
  // A cluster that comes back has not heard of the rot, and might clone from that backup.
  if (bucket.objects().contains(images.back())) bucket.objects().at(images.back()) = sound;
}

}  // namespace regrow::sim
