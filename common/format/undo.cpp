#include "common/format/undo.hpp"

namespace regrow {

void encode_undo(Bytes& out, const Undo& undo) {
  out.clear();
  out.push_back(static_cast<char>(undo.action));
  append_varint(out, undo.table.value);
  append_varint(out, undo.tree == undo.table ? 0 : undo.tree.value);
  append_sized(out, undo.key);
  if (undo.action == Undo::Action::erase) return;
  out.push_back(static_cast<char>(undo.flags));
  if (undo.action == Undo::Action::splice) {
    append_varint(out, undo.at);
    append_varint(out, undo.removed);
  }
  out.append(undo.bytes);
}

std::optional<Undo> decode_undo(ByteView body) {
  ByteReader in(body);
  Undo undo;
  undo.action = in.fixed<Undo::Action>();
  undo.table = PageId{in.varint32()};
  undo.tree = PageId{in.varint32()};
  if (undo.tree == PageId{}) undo.tree = undo.table;
  undo.key = in.sized();
  if (undo.action != Undo::Action::erase) undo.flags = in.fixed<std::uint8_t>();
  if (undo.action == Undo::Action::splice) {
    undo.at = in.varint32();
    undo.removed = in.varint32();
  }
  undo.bytes = in.rest();
  if (!in.ok() || undo.action < Undo::Action::erase || undo.action > Undo::Action::splice)
    return std::nullopt;
  return undo;
}

}  // namespace regrow
