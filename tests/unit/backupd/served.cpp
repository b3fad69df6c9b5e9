#include "tests/unit/backupd/served.hpp"

#include "common/wire/wire.hpp"
#include "schemas/backup.capnp.h"

namespace regrow::backupd {
namespace {

struct BodyWriter {
  wire::BackupRequest::Builder out;

  void operator()(const ListBackups& /*list*/) { out.setList(); }
  void operator()(const Attach& attach) {
    write_origin(out.initAttach(), attach.origin);
    out.setEpochStartLsn(attach.epoch_start.value);
    out.setArchivedLsn(attach.archived.value);
  }

  void operator()(const Announce& /*announce*/) { out.setAnnounce(); }
  void operator()(const Verify& verify) { out.setVerify(as_data(verify.cursor)); }
  void operator()(const Fork& fork) {
    write_origin(out.initFork(), fork.origin);
    out.setIsTemporary(fork.is_temporary);
  }
  void operator()(const Drop& /*drop*/) { out.setDrop(); }
  void operator()(const SetArchiver& moved) { out.setSetArchiver(moved.address); }

  void operator()(const RequestRoll& request) {
    auto roll = out.initRollForward();
    roll.setLsn(request.lsn.value);
    roll.setNewerThan(request.newer_than.value);
  }

  void operator()(const StorePages& request) {
    auto store = out.initStore();
    store.setUpload(request.upload.value);
    store.setFirstPage(request.first_page.value);
    store.setMinLsn(request.min_lsn.value);
    store.setPages(as_data(request.pages));
    store.setChecksum(request.checksum);
  }

  void operator()(const FinishBackup& request) {
    auto finish = out.initFinish();
    finish.setUpload(request.upload.value);
    finish.setPageCount(request.page_count);
    finish.setMinLsn(request.min_lsn.value);
    finish.setEndLsn(request.end_lsn.value);
    finish.setOldestOpenLsn(request.oldest_open_lsn.value);
  }

  void operator()(const Fetch& request) {
    auto fetch = out.initFetch();
    fetch.setBackupId(request.backup.value);
    fetch.setFirstPage(request.pages.begin.value);
    fetch.setEndPage(request.pages.end.value);
    fetch.setUrgent(request.urgent);
  }
};

Listed read_listed(wire::BackupInfo::Reader info) {
  return {read_identity(info.getIdentity()),
          info.getBackupId(),
          info.getUnixMs(),
          info.getPageCount(),
          Lsn{info.getMinLsn()},
          Lsn{info.getEndLsn()},
          info.getStoredBytes()};
}

Result<Answer> read_answer(wire::BackupReply::Reader reply) {
  if (reply.isError()) return Failure(read_error(reply.getError()));
  Answer answer;
  answer.is_newest_unusable = reply.getNewestIsUnusable();
  for (const auto warning : reply.getWarnings()) answer.texts.emplace_back(view_of(warning));
  if (reply.isBackups()) {
    for (const auto info : reply.getBackups()) answer.backups.push_back(read_listed(info));
  } else if (reply.isRollForward() && reply.getRollForward().isBackup()) {
    answer.backups.push_back(read_listed(reply.getRollForward().getBackup()));
  } else if (reply.isVerified()) {
    for (const auto problem : reply.getVerified().getProblems()) answer.texts.emplace_back(view_of(problem));
    answer.cursor = view_of(reply.getVerified().getCursor());
  } else if (reply.isImages()) {
    const auto images = reply.getImages();
    answer.images = {BackupId{images.getBackupId()},
                     Lsn{images.getMinLsn()},
                     images.getPageCount(),
                     {},
                     DatabaseId{images.getOwner()}};
    for (const auto block : images.getBlocks()) {
      REGROW_ASSERT(block_size(view_of(block)) == block.size());
      answer.images.extents.emplace_back(view_of(block));
    }
  }
  return answer;
}

}  // namespace

Bytes encode_request(const Request& request) {
  return encode_message<wire::BackupRequest>([&](wire::BackupRequest::Builder out) {
    out.setId(request.id);
    write_identity(out.initIdentity(), request.identity);
    std::visit(BodyWriter{out}, request.body);
  });
}

Reply decode_reply(const Bytes& body) {
  return must(decode_message<wire::BackupReply>(body, [](wire::BackupReply::Reader reply) -> Result<Reply> {
    return Reply{reply.getId(), read_answer(reply)};
  }));
}

Served::Served(std::uint64_t seed) : world(seed), process(world.add_process("backupd")) {
  log::set_level(log::Level::off);
  settings.backup.address = "tcp://backupd:1";
  settings.backup.dir = kFolder;
  must(start());
}

void Served::restart() {
  process.lose_power();
  must(start());
}

Result<Answer> Served::call(Identity identity, decltype(Request::body) body) {
  REGROW_LET(reply, world.call(settings.backup.address, encode_request({1, identity, std::move(body)})));
  return decode_reply(reply).answer;
}

std::vector<Result<Answer>> Served::call_at_once(std::vector<Request> requests) {
  std::vector<Packet> replies;
  const auto socket = must(world.network().connect(settings.backup.address, sim::collect_into(replies)));
  process.pause(true);
  for (std::size_t i = 0; i < requests.size(); ++i) {
    requests[i].id = i + 1;
    socket->send_one({}, encode_request(requests[i]));
  }
  world.run_for(std::chrono::seconds(5));
  process.pause(false);
  static_cast<void>(world.run_until([&] { return replies.size() == requests.size(); }));

  std::vector<Result<Answer>> answers(requests.size(), fail(Errc::timeout, "no reply"));
  for (const Packet& packet : replies) {
    Reply reply = decode_reply(packet.body);
    answers.at(reply.id - 1) = std::move(reply.answer);
  }
  return answers;
}

Result<Answer> Served::upload(const Model& model) {
  for (std::uint32_t range = 0; range < model.range_count(); ++range) {
    REGROW_TRY(call(model.identity(), model.store(range)));
  }
  return call(model.identity(), model.finish());
}

bool Served::holds(std::uint64_t id, const Model& model) {
  return model.matches(must(call(model.identity(), Fetch{BackupId{id}, model.all()})).images, model.all());
}

}  // namespace regrow::backupd
