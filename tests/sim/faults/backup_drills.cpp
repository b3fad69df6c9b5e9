#include "tests/sim/faults/faults.hpp"

#include "common/peers/backup.hpp"

namespace regrow::sim {
namespace {

using namespace std::chrono_literals;

// An error is a violation, and silence gives nothing.
template <class Answer>
std::optional<Answer> ask_backupd(Stage& stage, Identity identity, const backupd::Request::Body& body) {
  const Result<Bytes> reply =
      stage.cluster.exchange(stage.cluster.backupd(), backupd::encode_request({1, identity, body}), 500ms);
  if (!reply) return std::nullopt;
  const Result<Answer> answer = backupd::decode_reply(*reply).take<Answer>();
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
    const auto progress =
        ask_backupd<backupd::RollProgress>(stage, before.identity, backupd::RequestRoll{before.durable});
    return progress && progress->backup;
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
    const auto step = ask_backupd<Verified>(stage, identity, backupd::Verify{cursor});
    if (!step) return false;
    for (const std::string& problem : step->problems) is_named |= problem.starts_with(name);
    cursor = step->cursor;
    return cursor.empty();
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
