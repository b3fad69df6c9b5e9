#include "tests/unit/backupd/served.hpp"

namespace regrow::backupd {

Result<Answer> answer_of(Reply reply) {
  REGROW_ASSERT(!reply.is_garbled);
  if (const Error* error = reply.error()) return Failure(*error);
  Answer answer{reply.take<Listing>().value_or(Listing()), {}, reply.take<Verified>().value_or(Verified())};
  if (const auto progress = reply.take<RollProgress>(); progress && progress->backup)
    answer.backups = {*progress->backup};
  if (const auto view = reply.take<ImagesView>()) {
    for (const ByteView block : view->blocks) REGROW_ASSERT(block_size(block) == block.size());
    answer.images = {view->backup,
                     view->min_lsn,
                     view->page_count,
                     {view->blocks.begin(), view->blocks.end()},
                     view->owner};
  }
  return answer;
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

Result<Answer> Served::call(Identity identity, Request::Body body) {
  REGROW_LET(reply, world.call(settings.backup.address, encode_request({1, identity, std::move(body)})));
  return answer_of(decode_reply(reply));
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
    const Reply reply = decode_reply(packet.body);
    answers.at(reply.id - 1) = answer_of(reply);
  }
  return answers;
}

bool Served::warns(std::string_view part) {
  return std::ranges::any_of(attach().warnings,
                             [&](const std::string& text) { return text.find(part) != text.npos; });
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
