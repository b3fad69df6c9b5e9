#pragma once

// Internal to this folder. It lets one function both encode and decode a struct, so that the two directions
// cannot disagree. Such a function is named map_fields, and has a line for each field:
//
//   void map_fields(auto message, MaybeConst<Origin> auto& origin) {
//     REGROW_FIELD(ForkLsn, origin.fork_lsn);
//   }
//
// A const struct is encoded: `message` is a Cap'n Proto builder, and the line calls setForkLsn. Any other
// struct is decoded: `message` is a reader, and the line calls getForkLsn.

#include <optional>
#include <span>

#include "common/peers/messages.hpp"
#include "common/wire/waiting_settings.hpp"
#include "common/wire/wire.hpp"

// `member` is a number, an enum, an Id, text, bytes, an empty struct (for Void), a struct that has a
// map_fields, or a vector of any of these.
#define REGROW_FIELD(Name, member)                               \
  map_field(                                                     \
      message, member, [](auto in) { return in.get##Name(); },   \
      [](auto out, const auto& value) { out.set##Name(value); }, \
      [](auto out, auto... size) { return out.init##Name(size...); })

namespace regrow {

template <class Value, class Plain>
concept MaybeConst = std::same_as<std::remove_const_t<Value>, Plain>;
template <class Value>
concept VectorValue = MaybeConst<Value, std::vector<typename Value::value_type>>;
template <class Value>
concept IdValue = std::is_integral_v<decltype(Value::value)>;

// `get`, `set` and `init` call the field's accessors on `message`.
template <class Message, class Value, class Get, class Set, class Init>
void map_field(Message message, Value& value, Get get, Set set, Init init) {
  constexpr bool kEncodes = std::is_const_v<Value>;
  if constexpr (std::is_empty_v<Value>) {
    if constexpr (kEncodes) set(message, capnp::VOID);
  } else if constexpr (IdValue<Value>) {
    map_field(message, value.value, get, set, init);
  } else if constexpr (std::is_scalar_v<Value>) {
    if constexpr (kEncodes) set(message, static_cast<decltype(get(message))>(value));
    if constexpr (!kEncodes) value = static_cast<Value>(get(message));
  } else if constexpr (std::is_convertible_v<Value, ByteView>) {
    if constexpr (!kEncodes) {
      value = view_of(get(message));
    } else if constexpr (std::is_same_v<decltype(get(message)), capnp::Text::Builder>) {
      set(message, capnp::Text::Reader(value));
    } else {
      set(message, as_data(value));
    }
  } else if constexpr (VectorValue<Value>) {
    auto list = [&] {
      if constexpr (kEncodes) return init(message, static_cast<unsigned>(value.size()));
      if constexpr (!kEncodes) return get(message);
    }();
    if constexpr (!kEncodes) value.resize(list.size());
    for (unsigned i = 0; i < list.size(); ++i) {
      const auto element = [i](auto elements) { return elements[i]; };
      map_field(
          list, value[i], element, [i](auto out, const auto& each) { out.set(i, each); }, element);
    }
  } else if constexpr (kEncodes) {
    map_fields(init(message), value);
  } else {
    map_fields(get(message), value);
  }
}

// For a member of a union: the alternative to map, or null if the message is of another kind. Encoding goes
// by what the variant holds. Decoding goes by `is_in_message`, and makes the variant hold that alternative.
template <class Kind, class Variant>
auto* chosen(Variant& variant, bool is_in_message) {
  if constexpr (std::is_const_v<Variant>) return std::get_if<Kind>(&variant);
  if constexpr (!std::is_const_v<Variant>) return is_in_message ? &variant.template emplace<Kind>() : nullptr;
}

// The same for a field that may be absent.
template <class Optional>
auto* present(Optional& optional, bool is_in_message) {
  if constexpr (std::is_const_v<Optional>) return optional ? &*optional : nullptr;
  if constexpr (!std::is_const_v<Optional>) return is_in_message ? &optional.emplace() : nullptr;
}

// The structs of schemas/common.capnp.

void map_fields(auto message, MaybeConst<Error> auto& error) {
  if constexpr (requires { write_error(message, error); }) {
    write_error(message, error);
  } else {
    error = read_error(message);
  }
}

void map_fields(auto message, MaybeConst<Identity> auto& identity) {
  REGROW_FIELD(Database, identity.database);
  REGROW_FIELD(Epoch, identity.epoch);
}

void map_fields(auto message, MaybeConst<Origin> auto& origin) {
  REGROW_FIELD(Parent, origin.parent);
  REGROW_FIELD(ForkLsn, origin.fork_lsn);
  REGROW_FIELD(PageCount, origin.page_count);
}

// This and the next also serve the messages that have these two fields among others.
void map_fields(auto message, MaybeConst<LsnRange> auto& lsns) {
  REGROW_FIELD(FromLsn, lsns.begin);
  REGROW_FIELD(ToLsn, lsns.end);
}

void map_fields(auto message, MaybeConst<PageRange> auto& pages) {
  REGROW_FIELD(FirstPage, pages.begin);
  REGROW_FIELD(EndPage, pages.end);
}

void map_fields(auto message, MaybeConst<WaitingSettings::Change> auto& change) {
  REGROW_FIELD(Name, change.name);
  REGROW_FIELD(InEffect, change.in_effect);
  REGROW_FIELD(Saved, change.saved);
}

void map_fields(auto message, MaybeConst<WaitingSettings> auto& settings) {
  REGROW_FIELD(Changes, settings.changes);
  REGROW_FIELD(Problem, settings.problem);
}

void map_fields(auto message, MaybeConst<Verified> auto& step) {
  REGROW_FIELD(Files, step.files);
  REGROW_FIELD(Bytes, step.bytes);
  REGROW_FIELD(TotalBytes, step.total_bytes);
  REGROW_FIELD(Problems, step.problems);
  REGROW_FIELD(Cursor, step.cursor);
}

void map_fields(auto message, MaybeConst<Member> auto& member) {
  REGROW_FIELD(Name, member.name);
  REGROW_FIELD(Address, member.address);
  REGROW_FIELD(SilentMs, member.silent_ms);
}

void map_fields(auto message, MaybeConst<LeaseRequest> auto& lease) {
  REGROW_FIELD(Holder, lease.holder);
  REGROW_FIELD(LengthMs, lease.length_ms);
  REGROW_FIELD(EndProbation, lease.end_probation);
  REGROW_FIELD(MustReachLsn, lease.must_reach);
  REGROW_FIELD(LiftFence, lease.lift_fence);
  REGROW_FIELD(Pair, lease.pair);
  REGROW_FIELD(Seat, lease.seat);
  REGROW_FIELD(Follows, lease.follows);
  if (auto* node = present(lease.node, message.hasNode())) REGROW_FIELD(Node, *node);
}

void map_fields(auto message, MaybeConst<Release> auto& release) {
  REGROW_FIELD(Holder, release.holder);
  REGROW_FIELD(GraceMs, release.grace_ms);
  REGROW_FIELD(Successor, release.successor);
}

void map_fields(auto message, MaybeConst<Taker> auto& taker) {
  REGROW_FIELD(Name, taker.name);
  REGROW_FIELD(IsAutomatic, taker.is_automatic);
  REGROW_FIELD(LeaseMs, taker.lease_ms);
}

void map_fields(auto message, MaybeConst<StandingQuery> auto& query) {
  REGROW_FIELD(Taker, query.taker);
  if (auto* standby = present(query.standby, message.hasStandby())) REGROW_FIELD(Standby, *standby);
}

void map_fields(auto message, MaybeConst<Standing> auto& standing) {
  REGROW_FIELD(Epoch, standing.epoch);
  REGROW_FIELD(LengthMs, standing.length_ms);
  REGROW_FIELD(WaitMs, standing.wait_ms);
  REGROW_FIELD(Probation, standing.probation);
  REGROW_FIELD(IsAccepted, standing.is_accepted);
  REGROW_FIELD(IsGranted, standing.is_granted);
  REGROW_FIELD(IsCopy, standing.is_copy);
  REGROW_FIELD(Log, standing.log);
  REGROW_FIELD(LogEpoch, standing.log_epoch);
  REGROW_FIELD(LapseId, standing.lapse_id);
  REGROW_FIELD(Attempt, standing.attempt);
  REGROW_FIELD(IsFenced, standing.is_fenced);
  if (auto* node = present(standing.node, message.hasNode())) REGROW_FIELD(Node, *node);
  REGROW_FIELD(Standbys, standing.standbys);
  REGROW_FIELD(Pair, standing.pair);
  REGROW_FIELD(Seat, standing.seat);
  REGROW_FIELD(IsHeld, standing.is_held);
}

void map_fields(auto message, MaybeConst<RawLog> auto& log) {
  REGROW_FIELD(Lsn, log.lsn);
  REGROW_FIELD(Records, log.records);
  REGROW_FIELD(Checksum, log.checksum);
}

// Whole messages.

template <class Root, class Value>
Bytes encode_mapped(const Value& value) {
  return encode_message<Root>([&](typename Root::Builder message) { map_fields(message, value); });
}

// For a message that has nothing of variable size but `bulk` and `other_bytes` more. It is built in place,
// behind the table of its one segment, because each copy of log or pages slows commits or a restore.
template <class Root, class Value>
Bytes encode_in_place(const Value& value, std::span<const ByteView> bulk, std::size_t other_bytes = 0) {
  constexpr std::size_t kWord = sizeof(capnp::word);
  constexpr std::size_t kFixedFieldBytes = 256;
  std::size_t bytes = kFixedFieldBytes + other_bytes;
  for (const ByteView each : bulk) bytes += each.size() + 2 * kWord;  // With its pointer and its padding.
  Bytes body(kWord + bytes, '\0');
  capnp::FlatMessageBuilder message({reinterpret_cast<capnp::word*>(body.data() + kWord), bytes / kWord});
  map_fields(message.initRoot<Root>(), value);
  const std::size_t words = message.getSegmentsForOutput()[0].size();
  store(body.data() + sizeof(std::uint32_t), static_cast<std::uint32_t>(words));
  body.resize(kWord + words * kWord);
  return body;
}

// On a failure, `value` keeps the fields that were read before it.
template <class Root, class Value>
Status decode_mapped(const Bytes& body, Value& value) {
  return decode_message<Root>(body, [&](typename Root::Reader message) {
    map_fields(message, value);
    return Status();
  });
}

template <class Root, class Reply>
Reply decode_mapped_reply(const Bytes& body) {
  Reply reply;
  if (const Status read = decode_mapped<Root>(body, reply); !read) reply = {reply.id, read.error(), true};
  return reply;
}

template <class Root>
Result<std::uint64_t> decode_id(const Bytes& body) {
  return decode_message<Root>(body, [](auto message) -> Result<std::uint64_t> { return message.getId(); });
}

}  // namespace regrow
