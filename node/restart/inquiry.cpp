#include "node/restart/inquiry.hpp"

namespace regrow::node {

void Inquiry::open(DaemonRole daemon, Bytes body, bool is_bulky) {
  // Repeats of a question that moves log must not pile up at a daemon that is only slow.
  const Duration pause = is_bulky ? 10 * kInterval : kInterval / 2;
  slot(daemon) = {true, last_id_, std::move(body), now_, now_, pause, 8 * pause};
}

void Inquiry::ask_archiver(Identity identity, archiver::Request::Body body) {
  const archiver::Request request{++last_id_, identity, std::move(body)};
  open(DaemonRole::archiver, archiver::encode_request(request), request.is<LogQuery, archiver::Append>());
}

void Inquiry::ask_backupd(Identity identity, backupd::Request::Body body) {
  const backupd::Request request{++last_id_, identity, std::move(body)};
  open(DaemonRole::backupd, backupd::encode_request(request), request.is<LogQuery>());
}

void Inquiry::ask_again(DaemonRole daemon, const Error& refusal) {
  slot(daemon).is_open = true;
  slot(daemon).refusal = refusal.message;
}

Status Inquiry::check_patience(Duration limit) const {
  for (const DaemonRole daemon : {DaemonRole::archiver, DaemonRole::backupd}) {
    const Slot& asked = slot(daemon);
    if (!asked.is_open || now_ - asked.asked <= limit) continue;
    if (!asked.refusal.empty()) return fail(Errc::unavailable, "{}: {}", name_of(daemon), asked.refusal);
    return fail(Errc::unavailable, "{} does not answer; start it first", name_of(daemon));
  }
  return {};
}

Result<std::vector<Inquiry::Question>> Inquiry::take_questions(Instant now) {
  now_ = now;
  if (!is_done()) REGROW_TRY(on_time());
  std::vector<Question> questions;
  for (const DaemonRole daemon : {DaemonRole::archiver, DaemonRole::backupd}) {
    Slot& asked = slot(daemon);
    if (is_done() || !asked.is_open || now < asked.due) continue;
    questions.push_back({daemon, asked.body});
    asked.due = now + asked.pause;
    asked.pause = std::min(2 * asked.pause, asked.longest_pause);
  }
  return questions;
}

template <class Reply>
Status Inquiry::deliver(DaemonRole daemon, Reply reply) {
  Slot& asked = slot(daemon);
  if (is_done() || !asked.is_open || (reply.id != asked.id && !reply.is_garbled)) return {};
  asked.is_open = false;
  return on(reply);
}

Status Inquiry::on_reply(DaemonRole daemon, const Bytes& message, Instant now) {
  now_ = now;
  return daemon == DaemonRole::archiver ? deliver(daemon, archiver::decode_reply(message))
                                        : deliver(daemon, backupd::decode_reply(message));
}

}  // namespace regrow::node
